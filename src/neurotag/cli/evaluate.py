"""neurotag evaluate."""

import json
import logging
from typing import Any

from neurotag.checkpoint import find_checkpoint
from neurotag.cli.arguments import options_for, output_path, required, tagger_from
from neurotag.data.options import Tags
from neurotag.data.presets import locate
from neurotag.data.reading import find_inputs, read_labelled
from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import (
    Rules,
    count_tags,
    find_scheme,
    warn_of_new_tags,
    warn_of_repairs,
)
from neurotag.evaluation.reports.mistakes import Mistakes
from neurotag.evaluation.reports.page import render
from neurotag.evaluation.reports.summary import in_full
from neurotag.evaluation.scoring import count_predictions
from neurotag.files import atomic_text, write_json

log = logging.getLogger(__name__)


def main(settings: dict[str, Any]) -> None:
    checkpoint = find_checkpoint(required(settings["checkpoint"], "checkpoint", "RUN_FOLDER"))
    data = settings["data"]
    source = required(locate(data, "test"), "data.test", "FILE")
    inputs = [*find_inputs(source), checkpoint]
    output, page = (output_path(settings[key], key, inputs) for key in ("output", "report"))
    if output is not None and output == page:
        raise NeurotagError("output and report name the same file. Give each its own.")
    tagger = tagger_from(settings)
    data["unknown_tag"] = data["unknown_tag"] or tagger._checkpoint.settings["data"]["unknown_tag"]
    tagset, induced = tagger._tagset, tagger._checkpoint.induced
    sentences = read_labelled(source, options_for(tagger, data, Tags.REQUIRED))
    counts = count_tags(sentences)
    scheme = tagset.scheme and find_scheme(sentences, data["scheme"], counts)
    rules = Rules(scheme, tagset.scheme, settings["strict"])
    warn_of_repairs(sentences, scheme, "test", rules.strict)
    if not induced:
        warn_of_new_tags(counts, tagset, "the test data")

    mistakes = Mistakes()
    tagging_counts = count_predictions(
        tagger, sentences, rules, mistakes.add if page and not induced else None
    )
    metrics = tagging_counts.metrics(rules.spans, induced)
    if output is not None:
        write_json(output, metrics)
    if page is not None:
        with atomic_text(page) as file:
            file.write(render(f"{checkpoint} on {source}", metrics, tagging_counts, mistakes))
        log.info(f"Wrote {page}")
    print(json.dumps(metrics, indent=2) if settings["output"] == "-" else in_full(metrics))
