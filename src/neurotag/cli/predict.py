"""neurotag predict."""

import heapq
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from neurotag.checkpoint import find_checkpoint
from neurotag.cli.arguments import options_for, output_path, required, tagger_from
from neurotag.data.options import Column, Tags
from neurotag.data.reading import find_inputs, read_sentences
from neurotag.data.source import STDIN
from neurotag.errors import NeurotagError
from neurotag.files import atomic_text
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger, load
from neurotag.inference.writers import WRITERS, Style
from neurotag.terminal import plain_columns

log = logging.getLogger(__name__)

_BY_SUFFIX = {".conllu": "conllu"} | dict.fromkeys(
    (".conll", ".tsv", ".bio", ".iob", ".iob2"), "columns"
)


def main(settings: dict[str, Any]) -> None:
    source, text = settings["input"], settings["text"]
    if source is not None and text is not None:
        raise NeurotagError("Give input= or text=, not both.")
    checkpoint = find_checkpoint(required(settings["checkpoint"], "checkpoint", "RUN_FOLDER"))
    if source is None and text is None and sys.stdin.isatty():
        raise NeurotagError('There is nothing to tag. Add input=FILE or text="Some text."')
    inputs = find_inputs(source or STDIN)
    output = output_path(settings["output"], "output", [*inputs, checkpoint])
    on_terminal = output is None and sys.stdout.isatty()
    form = _format(settings, output, on_terminal)
    tagger = tagger_from(settings)
    label = settings["data"]["label"] or _usual_column(tagger)
    colour = on_terminal and not os.environ.get("NO_COLOR")
    style = Style(
        tagger._tagset.scheme is not None, label, settings["nbest"], bool(settings["top"]), colour
    )

    def write(prediction: Prediction) -> str:
        return WRITERS[form](prediction, style)

    predictions = _predictions(tagger, settings)
    top = settings["top"]
    count = 0
    with atomic_text(output) if output else nullcontext(sys.stdout) as file:
        for written in _least_sure(predictions, top, write) if top else map(write, predictions):
            file.write(plain_columns(written) if on_terminal and form != "pretty" else written)
            count += 1
    if output is not None:
        log.info(f"Wrote {count:,} sentence{'s' * (count != 1)} to {output} ({form})")


def _format(settings: dict[str, Any], output: Path | None, on_terminal: bool) -> str:
    suffix = Path(str(output).lower().removesuffix(".gz")).suffix
    form = settings["format"] or ("pretty" if on_terminal else _BY_SUFFIX.get(suffix, "jsonl"))
    if settings["format"] is None and suffix in (".csv", ".parquet", ".xlsx"):
        raise NeurotagError(f"neurotag writes no {suffix} files. Name one .jsonl, .tsv or .conllu.")
    if form not in WRITERS:
        raise NeurotagError(
            f"format={form} is not one of {', '.join(WRITERS)}. The input's is data.format."
        )
    if settings["nbest"] and form in ("columns", "conllu"):
        raise NeurotagError(f"{form} has no place for nbest alternatives. Use format=jsonl.")
    return form


def _usual_column(tagger: Tagger) -> Column:
    """Where the tags came from, if that was CoNLL-U; else where such tags usually stand."""
    reading = tagger._checkpoint.reading
    if reading["label"] and (reading["conllu"] or reading["label"] in ("xpos", "feats")):
        return reading["label"]
    return "upos" if tagger._tagset.scheme is None else "NER"


def _predictions(tagger: Tagger, settings: dict[str, Any]) -> Iterator[Prediction]:
    segmenter = settings["segmenter"] and load(
        settings["segmenter"], trust_code=settings["trust_code"]
    )
    if settings["text"] is not None:
        return iter(tagger.predict_text(settings["text"], segmenter))
    # The input's tags are gold ones, to be ignored, unless the user names a mark for unknown.
    pinning = settings["data"]["unknown_tag"] is not None
    options = options_for(tagger, settings["data"], Tags.REQUIRED if pinning else Tags.IGNORED)
    raw = options.format is None and Path(str(settings["input"])).suffix in ("", ".txt")
    if raw and (segmenter or options.characters):  # unspaced text can look like a word a line
        options = replace(options, format="text", characters=False)
    sentences = read_sentences(settings["input"] or STDIN, options, tagger._splitter(segmenter))
    return tagger._stream(sentences, pinning)


def _least_sure(
    predictions: Iterator[Prediction], count: int, write: Callable[[Prediction], str]
) -> list[str]:
    """Written as they qualify: a prediction that was kept would keep its whole batch alive."""
    kept: list[tuple[float, int, str]] = []
    for number, prediction in enumerate(predictions):
        if len(kept) < count:
            heapq.heappush(kept, (prediction.uncertainty, -number, write(prediction)))
        elif prediction.uncertainty > kept[0][0]:
            heapq.heapreplace(kept, (prediction.uncertainty, -number, write(prediction)))
    return [written for *_, written in sorted(kept, reverse=True)]
