"""neurotag evaluate."""

import json
from contextlib import ExitStack
from dataclasses import replace

from neurotag import api
from neurotag.cli.arguments import loaded_tagger, model_files, output_path, reading_of, required
from neurotag.config.schema import EvaluateConfig
from neurotag.data.presets import locate
from neurotag.data.reading.finding import find_inputs
from neurotag.data.source import STDIN
from neurotag.errors import NeurotagError
from neurotag.evaluation.reports.summary import in_full, two_compared
from neurotag.system.files import write_json


def main(config: EvaluateConfig) -> None:
    """Score a model on labelled data, print the scores, and write any files that were asked for."""
    # What changes a model's spans applies to the first, so that it can be compared with itself.
    unrevised = replace(config, rules=None, threshold=None, recall=None, precision=None)
    second = None if config.against is None else replace(unrevised, checkpoint=config.against)
    models = model_files(config) + (model_files(second) if second else [])
    source = required(locate(config.data, "test"), "data.test", "FILE")
    inputs = [*find_inputs(source), *models]
    output = output_path(config.output, "output", inputs)
    report = output_path(config.report, "report", inputs)
    if output is not None and output == report:
        raise NeurotagError("output and report name the same file. Give each its own.")
    if second and STDIN in inputs:
        raise NeurotagError("against= reads the data twice, so data.test must be a file.")
    reading = reading_of(config.data)
    with ExitStack() as stack:
        other = stack.enter_context(loaded_tagger(second, None))[0] if second else None
        tagger, _ = stack.enter_context(loaded_tagger(config, config.decoder))
        metrics = api.evaluate(
            tagger, source, against=other, strict=config.strict, report=report, **reading
        )
    if output is not None:
        write_json(output, metrics)
    if config.output == "-":
        print(json.dumps(metrics, indent=2))
    elif config.against is not None:
        print(two_compared(metrics, str(config.checkpoint), config.against))
    else:
        print(in_full(metrics))
