"""neurotag evaluate."""

import json

from neurotag import api
from neurotag.cli.arguments import loaded_tagger, model_files, output_path, reading_of, required
from neurotag.config.schema import EvaluateConfig
from neurotag.data.presets import locate
from neurotag.data.reading.finding import find_inputs
from neurotag.errors import NeurotagError
from neurotag.evaluation.reports.summary import in_full
from neurotag.system.files import write_json


def main(config: EvaluateConfig) -> None:
    """Score a model on labelled data, print the scores, and write any files that were asked for."""
    models = model_files(config)
    source = required(locate(config.data, "test"), "data.test", "FILE")
    inputs = [*find_inputs(source), *models]
    output = output_path(config.output, "output", inputs)
    report = output_path(config.report, "report", inputs)
    if output is not None and output == report:
        raise NeurotagError("output and report name the same file. Give each its own.")
    reading = reading_of(config.data)
    with loaded_tagger(config, config.decoder) as (tagger, _):
        metrics = api.evaluate(tagger, source, strict=config.strict, report=report, **reading)
    if output is not None:
        write_json(output, metrics)
    print(json.dumps(metrics, indent=2) if config.output == "-" else in_full(metrics))
