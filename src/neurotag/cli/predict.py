"""neurotag predict."""

import logging
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from itertools import count
from pathlib import Path

from neurotag.cli.arguments import loaded_tagger, output_path, required
from neurotag.config.schema import PredictConfig
from neurotag.data.reading.finding import find_inputs, with_partners
from neurotag.data.sentence import Sentence
from neurotag.data.source import STDIN
from neurotag.errors import NeurotagError
from neurotag.files import atomic_text
from neurotag.inference.prediction import Prediction
from neurotag.inference.reading import read_input, tag_input
from neurotag.inference.tagger import Tagger, load
from neurotag.inference.workers import can_fork, write_in_workers
from neurotag.inference.writers import WRITERS, Style, least_sure, task_styles
from neurotag.model_info import find_checkpoint
from neurotag.terminal import plain_columns, plural

log = logging.getLogger(__name__)

_MOST_WORKERS = 4  # one process reads for them all, and cannot feed more
_BY_SUFFIX = {
    ".conllu": "conllu",
    ".csv": "csv",
    ".json": "json",
    **dict.fromkeys((".conll", ".tsv", ".bio", ".iob", ".iob2"), "columns"),
}


def main(config: PredictConfig) -> None:
    """Tag files, a string or standard input, and write the result."""
    if config.input is not None and config.text is not None:
        raise NeurotagError("Give input= or text=, not both.")
    checkpoint = find_checkpoint(required(config.checkpoint, "checkpoint", "RUN_FOLDER"))
    if config.input is None and config.text is None and sys.stdin.isatty():
        raise NeurotagError('There is nothing to tag. Add input=FILE or text="Some text."')
    source = config.input or STDIN
    inputs = find_inputs(source)
    output = output_path(config.output, "output", [*with_partners(inputs), checkpoint])
    form = _format(config, output, on_terminal=output is None and sys.stdout.isatty())

    with loaded_tagger(config, config.decoder) as (tagger, spare_cores):
        _write_all(config, tagger, spare_cores, output, form, several_files=len(inputs) > 1)


def _write_all(
    config: PredictConfig,
    tagger: Tagger,
    spare_cores: int,
    output: Path | None,
    form: str,
    several_files: bool,
) -> None:
    on_terminal = output is None and sys.stdout.isatty()
    segmenter = load(config.segmenter, trust_code=config.trust_code) if config.segmenter else None

    style = Style(
        tasks=task_styles(tagger.info, config.data.label),
        nbest=config.nbest,
        ranked=config.top is not None,
        colour=on_terminal and not os.environ.get("NO_COLOR"),
        several_files=several_files,
    )
    writer = WRITERS[form]
    if form not in ("columns", "conllu"):  # the others write probabilities
        tagger.engine.expects_probabilities = True

    def write(prediction: Prediction, number: int) -> str:
        return writer.write(prediction, number, style)

    results = _results(config, tagger, segmenter, write, spare_cores)
    pieces = 0
    with atomic_text(output) if output else nullcontext(sys.stdout) as file:
        if output and form == "csv":
            file.write("\ufeff")  # without it, Excel reads UTF-8 as the system's code page
        for written in writer.pieces(results):
            file.write(plain_columns(written) if on_terminal and form != "pretty" else written)
            pieces += 1
    if output is not None:
        sentences = pieces - 1  # the last piece only ends the output
        log.info(f"Wrote {plural(sentences, 'sentence')} to {output} ({form})")


def _results(
    config: PredictConfig,
    tagger: Tagger,
    segmenter: Tagger | None,
    write: Callable[[Prediction, int], str],
    spare_cores: int,
) -> Iterable[str]:
    """Give the written form of each prediction that is wanted."""
    if config.text is not None:
        predictions = iter(tagger.predict_text(config.text, segmenter))
    else:
        sentences = read_input(tagger, config.input or STDIN, config.data, segmenter)
        predictions = tag_input(tagger, sentences, config.data)
    if config.top:
        return least_sure(predictions, config.top, write)
    can_share = spare_cores > 0 and can_fork() and not tagger.info.reading.document_columns
    if config.text is not None or not can_share:
        return map(write, predictions, count(1))

    def write_window(window: list[Sentence], first: int) -> list[str]:
        return list(map(write, tag_input(tagger, window, config.data), count(first)))

    return write_in_workers(sentences, write_window, min(spare_cores + 1, _MOST_WORKERS))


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
