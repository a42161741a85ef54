"""neurotag score."""

import json

from neurotag import api
from neurotag.cli.arguments import output_path, reading_of, required
from neurotag.config.schema import ScoreConfig
from neurotag.data.reading.finding import find_inputs
from neurotag.errors import NeurotagError
from neurotag.evaluation.reports.summary import in_full, two_compared
from neurotag.system.files import write_json


def main(config: ScoreConfig) -> None:
    """Score a file of predictions against the gold one, or compare two such files."""
    gold = required(config.gold, "gold", "FILE")
    predicted = required(config.predicted, "predicted", "FILE")
    names = list(predicted) if isinstance(predicted, list) else [predicted]
    if config.against is not None:
        names.append(config.against)
    if len(names) not in (1, 2):
        raise NeurotagError("score takes one prediction, or two to compare.")
    output = output_path(config.output, "output", find_inputs([gold, *names]))
    metrics = api.score(
        gold,
        names[0],
        against=names[1] if len(names) == 2 else None,
        strict=config.strict,
        predicted_label=config.predicted_label,
        **reading_of(config.data),
    )
    if output is not None:
        write_json(output, metrics)
    if config.output == "-":
        print(json.dumps(metrics, indent=2))
    else:
        print(two_compared(metrics, *names) if len(names) == 2 else in_full(metrics))
