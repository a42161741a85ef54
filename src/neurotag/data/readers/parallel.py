"""Two files in step, such as seq.in and seq.out: a line of tokens in one, its tags in the other."""

from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

from neurotag.data.plan import Plan
from neurotag.data.readers.labels import tagged_once
from neurotag.data.readers.plain import read_tokens
from neurotag.data.readers.slashes import items_in
from neurotag.data.source import TextSource, open_partner
from neurotag.text.sentence import Sentence

# How the names of the two files end: that of the tokens, and that of the tags.
_ENDINGS = (
    ("seq.in", "seq.out"),
    ("seq.in.gz", "seq.out.gz"),
    ("seq_in", "seq_out"),
    ("seq_in.txt", "seq_out.txt"),
    ("words.txt", "tags.txt"),
)


def pair_of(path: Path) -> tuple[Path, Path] | None:
    """Give the files of tokens and of tags, if `path` is named as one of such a pair."""
    for endings in _ENDINGS:
        for ending in endings:
            if path.name.endswith(ending):
                stem = path.name.removesuffix(ending)
                return path.with_name(stem + endings[0]), path.with_name(stem + endings[1])
    return None


def paired_files(paths: list[Path]) -> list[Path]:
    """Give one file for each pair, from a listing that may hold both, and a file of intents."""
    listed = set(paths)
    pairs = [pair for path in paths if (pair := pair_of(path)) and listed.issuperset(pair)]
    unwanted = {other for _, tags in pairs for other in (tags, tags.with_name("label"))}
    return [path for path in paths if path not in unwanted]


def read_parallel(source: TextSource, plan: Plan) -> Iterator[Sentence]:
    """Yield a sentence for each line of a pair of files, of which `source` may be either."""
    path = Path(source.name)
    if (pair := pair_of(path)) is None:
        raise source.error(
            0, "a pair of files is found by its names. Call them seq.in and seq.out."
        )
    other = pair[1] if path == pair[0] else pair[0]
    if path == pair[0] and not plan.labels:
        yield from read_tokens(source, plan)
        return
    with open_partner(source, other, plan.format, plan.policy.encoding) as opened:
        words, tags = (source, opened) if path == pair[0] else (opened, source)
        for number, lines in enumerate(zip_longest(words.lines(), tags.lines()), 1):
            tokens, labels = (items_in(line or "") for line in lines)
            if None in lines and (tokens or labels):
                raise source.error(
                    number,
                    f"{pair[lines.index(None)].name} ends before this line, and the other file "
                    "goes on. Give each a line for every sentence.",
                )
            if tokens or labels:
                yield from tagged_once(tokens, labels, number, plan, source)
