"""neurotag predict."""

import logging
import os
import sys
from contextlib import nullcontext
from itertools import count
from pathlib import Path

from neurotag.checkpoint import find_checkpoint
from neurotag.cli.arguments import output_path, required, tagger_from
from neurotag.config.schema import PredictConfig
from neurotag.data.reading import find_inputs
from neurotag.data.source import STDIN
from neurotag.errors import NeurotagError
from neurotag.files import atomic_text
from neurotag.inference.files import least_sure, tag_source, usual_column
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import load
from neurotag.inference.writers import WRITERS, Style
from neurotag.terminal import plain_columns, plural

log = logging.getLogger(__name__)

_BY_SUFFIX = {".conllu": "conllu", ".csv": "csv", ".json": "json"} | dict.fromkeys(
    (".conll", ".tsv", ".bio", ".iob", ".iob2"), "columns"
)


def main(config: PredictConfig) -> None:
    if config.input is not None and config.text is not None:
        raise NeurotagError("Give input= or text=, not both.")
    checkpoint = find_checkpoint(required(config.checkpoint, "checkpoint", "RUN_FOLDER"))
    if config.input is None and config.text is None and sys.stdin.isatty():
        raise NeurotagError('There is nothing to tag. Add input=FILE or text="Some text."')
    source = config.input or STDIN
    inputs = find_inputs(source)
    output = output_path(config.output, "output", [*inputs, checkpoint])
    on_terminal = output is None and sys.stdout.isatty()
    form = _format(config, output, on_terminal)

    tagger = tagger_from(config, config.decoder)
    segmenter = load(config.segmenter, trust_code=config.trust_code) if config.segmenter else None
    if config.text is not None:
        predictions = iter(tagger.predict_text(config.text, segmenter))
    else:
        predictions = tag_source(tagger, source, config.data, segmenter)

    style = Style(
        spans=tagger.info.spec.main_task.tagset.scheme is not None,
        label=config.data.label or usual_column(tagger.info),
        nbest=config.nbest,
        ranked=config.top is not None,
        colour=on_terminal and not os.environ.get("NO_COLOR"),
        several_files=len(inputs) > 1,
    )
    writer = WRITERS[form]

    def write(prediction: Prediction, number: int) -> str:
        return writer.write(prediction, number, style)

    results = (
        least_sure(predictions, config.top, write)
        if config.top
        else map(write, predictions, count(1))
    )
    pieces = 0
    with atomic_text(output) if output else nullcontext(sys.stdout) as file:
        if output and form == "csv":
            file.write("\ufeff")  # without it, Excel reads UTF-8 as the system's code page
        for written in writer.pieces(results):
            file.write(plain_columns(written) if on_terminal and form != "pretty" else written)
            pieces += 1
    if output is not None:
        log.info(f"Wrote {plural(pieces - 1, 'sentence')} to {output} ({form})")


def _format(config: PredictConfig, output: Path | None, on_terminal: bool) -> str:
    suffix = Path(str(output).lower().removesuffix(".gz")).suffix
    form = config.format or ("pretty" if on_terminal else _BY_SUFFIX.get(suffix, "jsonl"))
    if config.format is None and suffix in (".parquet", ".xlsx", ".xls", ".ods"):
        raise NeurotagError(f"neurotag writes no {suffix} files. Name one .csv, .jsonl or .conllu.")
    if form not in WRITERS:
        raise NeurotagError(
            f"format={form} is not one of {', '.join(WRITERS)}. The input's is data.format."
        )
    if config.nbest and form in ("csv", "columns", "conllu"):
        raise NeurotagError(f"{form} has no place for nbest alternatives. Use format=jsonl.")
    return form
