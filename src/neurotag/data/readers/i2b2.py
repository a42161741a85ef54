"""i2b2's concepts: NAME.con lists the spans of NAME.txt, by lines and by words."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from neurotag.data.checks.bad_records import Cost
from neurotag.data.plan import Plan
from neurotag.data.readers.labels import from_token_spans, tagged
from neurotag.data.source import TextSource, open_partner
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import TagSpan
from neurotag.text.sentence import Sentence

CONCEPT = re.compile(r'c="(.*)" (\d{1,9}):(\d{1,9}) (\d{1,9}):(\d{1,9})\|\|t="([^"]+)".*')


def text_of(concepts: Path) -> Path:
    """Give the text of a file of concepts: beside it, or else in a folder txt beside its own."""
    beside = concepts.with_name(concepts.name.removesuffix(".gz")).with_suffix(".txt")
    apart = concepts.absolute().parent.parent / "txt" / beside.name
    return apart if apart.is_file() and not beside.is_file() else beside


def read_i2b2(source: TextSource, plan: Plan) -> Iterator[Sentence]:
    """Yield a sentence for each line of the text, with the words that spaces part."""
    path = text_of(Path(source.name))
    with open_partner(source, path, plan.format, plan.policy.encoding) as text:
        lines = [line.split() for line in text.held(text.lines())]
    spans: dict[int, list[TagSpan]] = defaultdict(list)
    listed_at: dict[int, int] = {}
    spoiled: set[int] = set()
    for number, line in enumerate(source.lines(), 1):
        if not line.strip():
            continue
        if (concept := CONCEPT.fullmatch(line.strip())) is None:
            raise source.error(
                number,
                f'{quoted(line.strip())} is no i2b2 concept. Write c="words" 1:0 1:1||t="TYPE".',
            )
        row, start, last_row, last = map(int, concept.groups()[1:5])
        words = lines[row - 1][start : last + 1] if 0 < row == last_row <= len(lines) else []
        if len(words) == last + 1 - start and _letters(words) == _letters([concept[1]]):
            spans[row].append(TagSpan(concept[6], start, last + 1))
            listed_at.setdefault(row, number)
        else:
            spoiled.update((row, last_row))
            source.reject(
                number,
                f"the concept {quoted(concept[1])} is not at its place within one line, where the "
                f"text has {quoted(' '.join(words))}. Lines count from 1, and words from 0.",
                Cost(sum(map(len, lines[row - 1 : row])), 1),
            )
    for row, words in enumerate(lines, 1):
        if words and row not in spoiled:
            first = listed_at.get(row, 0)
            tags = [from_token_spans(spans[row], words, first, plan, source) for _ in plan.labels]
            yield tagged(words, tags, plan, line=first, document=path.stem)


def _letters(words: list[str]) -> str:
    """A concept quotes its words in lower case, and does not always keep their punctuation."""
    return "".join(filter(str.isalnum, "".join(words).lower()))
