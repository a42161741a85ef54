"""neurotag predict."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from neurotag.checkpoints.finding import names_language_model
from neurotag.cli.arguments import loaded_segmenter, loaded_tagger, model_files, output_path
from neurotag.cli.folders import input_files, output_files, output_folder
from neurotag.config.schema import PredictConfig
from neurotag.data.source import STDIN
from neurotag.errors import NeurotagError, require_package
from neurotag.inference.annotator import Item
from neurotag.inference.reading import annotator_of_input, read_input
from neurotag.inference.results import NothingLabelledError, Results
from neurotag.inference.tagger import Tagger
from neurotag.inference.workers import can_fork
from neurotag.inference.writers import WRITERS, Style, task_styles, writer_for
from neurotag.system.files import atomic_text
from neurotag.system.terminal import plain_columns, plural

log = logging.getLogger(__name__)

_MOST_WORKERS = 4  # one process reads for them all, and cannot feed more
_PARQUET = "parquet"
_FORMATS = (*WRITERS, _PARQUET)
_BY_SUFFIX = {
    ".conllu": "conllu",
    ".csv": "csv",
    ".json": "json",
    ".parquet": _PARQUET,
    **dict.fromkeys((".conll", ".tsv", ".bio", ".iob", ".iob2"), "columns"),
}
_SUFFIXES = {"columns": ".conll", "pretty": ".txt"}  # in a folder; the others' are their names


def main(config: PredictConfig) -> None:
    """Tag files, a string or standard input, and write the result."""
    if config.input is not None and config.text is not None:
        raise NeurotagError("Give input= or text=, not both.")
    models = model_files(config)
    if config.types is not None and not names_language_model(config.checkpoint):
        log.warning("types has no effect: it is for checkpoint=llm:MODEL.")
    if config.input is None and config.text is None and sys.stdin.isatty():
        raise NeurotagError('There is nothing to tag. Add input=FILE or text="Some text."')
    folder = output_folder(config.output)
    inputs, are_texts = input_files(config.input or STDIN, folder)
    # Among many letters, one would look like a table of tokens, and lose all but one column.
    if are_texts and config.data.format is None and config.data.unknown_tag is None:
        config = replace(config, data=replace(config.data, format="text"))
    output = None if folder else output_path(config.output, "output", [*inputs, *models])
    form = _format(config, output, to_folder=folder is not None)
    outputs = [(inputs, output)]
    if folder is not None:
        files = output_files(config.input, inputs, folder, _SUFFIXES.get(form, f".{form}"))
        outputs = [([item], file) for item, file in zip(inputs, files, strict=True)]

    with loaded_tagger(config, config.decoder) as (tagger, spare_cores):
        segmenter = loaded_segmenter(config.segmenter, config)
        results = Results(
            annotator_of_input(tagger, config.data, segmenter),
            workers=min(spare_cores + 1, _MOST_WORKERS) if spare_cores > 0 and can_fork() else 0,
            top=config.top,
            skips=config.data.bad_records == "skip",
        )
        job = _Job(config, tagger, segmenter, results)
        unwritten = 0
        for own, file in outputs:
            try:
                if form == _PARQUET and file is not None:
                    job.write_parquet(own, file)
                else:
                    job.write_as_text(own, file, form)
            except NothingLabelledError:
                unwritten += 1
                if unwritten == len(outputs):
                    raise
        if unwritten:
            log.warning(f"No output was written for {plural(unwritten, 'file')} left unlabelled.")


@dataclass(frozen=True)
class _Job:
    """One command's settings and models."""

    config: PredictConfig
    tagger: Tagger
    segmenter: Tagger | None
    results: Results

    def write_as_text(self, inputs: list[Any], output: Path | None, form: str) -> None:
        config = self.config
        on_terminal = output is None and sys.stdout.isatty()
        style = Style(
            tasks=task_styles(self.tagger.info, config.data.label),
            nbest=config.nbest,
            ranked=config.top is not None,
            colour=on_terminal and not os.environ.get("NO_COLOR"),
            several_files=len(inputs) > 1,
        )
        writer = writer_for(form, style)
        if form not in ("columns", "conllu"):  # the others write probabilities
            self.tagger.engine.expects_probabilities = True
        # What stands between sentences is shown too, unless each needs lines of its own.
        by_passage = form == "pretty" and not (config.nbest or config.top)
        results = replace(self.results, by_passage=by_passage)
        written = results.written(self._items(inputs), lambda p, n: writer.write(p, n, style))
        pieces = 0
        with atomic_text(output) if output else nullcontext(sys.stdout) as file:
            if output and form == "csv":
                file.write("\ufeff")  # without it, Excel reads UTF-8 as the system's code page
            for piece in writer.pieces(written):
                file.write(plain_columns(piece) if on_terminal and form != "pretty" else piece)
                pieces += 1
        if output is not None:
            amount = "the text" if by_passage else plural(pieces - 1, "result")  # the last ends it
            log.info(f"Wrote {amount} to {output} ({form})")

    def write_parquet(self, inputs: list[Any], output: Path) -> None:
        require_package("pyarrow", "A Parquet file")
        from neurotag.tables.predicting import ParquetOutput

        parquet = ParquetOutput(output, self.tagger, self.segmenter, self.config.data, self.results)
        parquet.write(inputs, lambda: self._items(inputs, keep_records=True))

    def _items(self, inputs: list[Any], keep_records: bool = False) -> Iterator[Item]:
        config = self.config
        if config.text is not None:
            return iter([self.results.annotator.document_of(config.text)])
        return read_input(self.tagger, inputs, config.data, self.segmenter, keep_records)


def _format(config: PredictConfig, output: Path | None, to_folder: bool) -> str:
    on_terminal = output is None and not to_folder and sys.stdout.isatty()
    suffix = Path(str(output).lower().removesuffix(".gz")).suffix
    form = config.format or ("pretty" if on_terminal else _BY_SUFFIX.get(suffix, "jsonl"))
    if config.format is None and suffix in (".xlsx", ".xls", ".ods"):
        raise NeurotagError(
            f"neurotag writes no {suffix} files. Name one .csv, .parquet, .jsonl or .conllu."
        )
    if form not in _FORMATS:
        raise NeurotagError(
            f"format={form} is not one of {', '.join(_FORMATS)}. The input's is data.format."
        )
    if form == _PARQUET and not to_folder and (output is None or output.suffix.lower() == ".gz"):
        raise NeurotagError(
            "Parquet goes to a file, and compresses itself. Set output=FILE.parquet."
        )
    if config.nbest and form in ("csv", "columns", "conllu", _PARQUET):
        raise NeurotagError(f"{form} has no place for nbest alternatives. Use format=jsonl.")
    return form
