"""neurotag predict."""

import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from neurotag.checkpoints.finding import find_checkpoint
from neurotag.cli.arguments import loaded_segmenter, loaded_tagger, output_path, required
from neurotag.config.schema import PredictConfig
from neurotag.data.reading.finding import find_inputs, with_partners
from neurotag.data.source import STDIN
from neurotag.errors import NeurotagError, require_package
from neurotag.inference.prediction import Prediction
from neurotag.inference.reading import read_input, tag_input
from neurotag.inference.tagger import Tagger, segmenter_for
from neurotag.inference.workers import can_fork, write_in_workers
from neurotag.inference.writers import WRITERS, Style, Written, least_sure, task_styles
from neurotag.system.files import atomic_text
from neurotag.system.terminal import plain_columns, plural
from neurotag.text.sentence import Sentence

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
        segmenter = loaded_segmenter(config.segmenter, config)
        workers = min(spare_cores + 1, _MOST_WORKERS) if spare_cores > 0 and can_fork() else 0
        job = _Job(config, tagger, segmenter, workers)
        if form == _PARQUET and output is not None:
            job.write_parquet(output)
        else:
            job.write_sentences(output, form, several_files=len(inputs) > 1)


@dataclass(frozen=True)
class _Job:
    """One command's settings and models, and how many worker processes it may start."""

    config: PredictConfig
    tagger: Tagger
    segmenter: Tagger | None
    workers: int

    def write_sentences(self, output: Path | None, form: str, several_files: bool) -> None:
        config = self.config
        on_terminal = output is None and sys.stdout.isatty()
        style = Style(
            tasks=task_styles(self.tagger.info, config.data.label),
            nbest=config.nbest,
            ranked=config.top is not None,
            colour=on_terminal and not os.environ.get("NO_COLOR"),
            several_files=several_files,
        )
        writer = WRITERS[form]
        if form not in ("columns", "conllu"):  # the others write probabilities
            self.tagger.engine.expects_probabilities = True

        def write(prediction: Prediction, number: int) -> str:
            return writer.write(prediction, number, style)

        results = self._results(self._sentences(), write)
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

    def write_parquet(self, output: Path) -> None:
        require_package("pyarrow", "A Parquet file")
        from neurotag.tables.predicting import ParquetOutput

        config = self.config
        parquet = ParquetOutput(output, self.tagger, self.segmenter, config.data, self.workers)
        if config.text is not None:
            parquet.write_sentences(self._sentences(), self._results)
            return
        # Pins and a ranking are matters of sentences, and not of a table's cells.
        by_cell = config.data.unknown_tag is None and config.top is None
        parquet.write_files(config.input or STDIN, self._results, by_cell)

    def _sentences(self) -> Iterator[Sentence]:
        config = self.config
        if config.text is not None:
            return iter(segmenter_for(self.tagger, self.segmenter).split(config.text, "text"))
        return read_input(self.tagger, config.input or STDIN, config.data, self.segmenter)

    def _results(
        self, sentences: Iterable[Sentence], write: Callable[[Prediction, int], Written]
    ) -> Iterable[Written]:
        """Give the written form of each prediction that is wanted."""
        if self.config.top:
            return least_sure(self._tag(sentences), self.config.top, write)
        if not self.workers or self.tagger.info.reading.document_columns:
            return map(write, self._tag(sentences), count(1))

        def write_window(window: list[Sentence], first: int) -> list[Written]:
            return list(map(write, self._tag(window), count(first)))

        prepare = self.tagger.engine.warm_up_if_quick
        return write_in_workers(sentences, write_window, self.workers, prepare)

    def _tag(self, sentences: Iterable[Sentence]) -> Iterator[Prediction]:
        if self.config.text is not None:  # which has no tags to keep
            return self.tagger.stream(sentences)
        return tag_input(self.tagger, sentences, self.config.data)


def _format(config: PredictConfig, output: Path | None, on_terminal: bool) -> str:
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
    if form == _PARQUET and (output is None or output.suffix.lower() == ".gz"):
        raise NeurotagError(
            "Parquet goes to a file, and compresses itself. Set output=FILE.parquet."
        )
    if config.nbest and form in ("csv", "columns", "conllu", _PARQUET):
        raise NeurotagError(f"{form} has no place for nbest alternatives. Use format=jsonl.")
    return form
