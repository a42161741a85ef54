"""Set one sentence's predicted tags beside its gold ones."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, cast

from neurotag.data.options import typed
from neurotag.inference.given_spans import GivenSpans, has_text
from neurotag.inference.prediction import Prediction
from neurotag.system.terminal import plural, quoted
from neurotag.tags.roles import Role
from neurotag.tags.schemes import (
    OUTSIDE,
    Scheme,
    StrayTagError,
    TagCounts,
    TagSpan,
    find_spans,
    split_tag,
)
from neurotag.tags.tagset import TagSet
from neurotag.text.document import CharSpan
from neurotag.text.offsets import tokens_under
from neurotag.text.sentence import ONLY_TASK, Labels, Range, Sentence, normalise, place

log = logging.getLogger(__name__)

_MOST_RENAMED = 10  # types, in a message
# The features that the CoNLL 2018 shared task scores. A treebank may have others of its own.
_UNIVERSAL_FEATURES = {
    *("Abbr", "Animacy", "Aspect", "Case", "Definite", "Degree", "Evident", "Foreign", "Gender"),
    *("Mood", "Number", "NumType", "Person", "Polarity", "Polite", "Poss", "PronType", "Reflex"),
    *("Tense", "VerbForm", "Voice"),
}


@lru_cache(maxsize=1 << 14)
def _universal(bundle: str) -> frozenset[str]:
    features = [f for f in bundle.split("|") if f != "_"]
    return frozenset(f for f in features if "=" not in f or f.split("=")[0] in _UNIVERSAL_FEATURES)


# When a prediction that differs from the gold value is right all the same, as that task has it.
_LENIENT: dict[Role, Callable[[str, str], bool]] = {
    Role.FEATURES: lambda gold, found: _universal(gold) == _universal(found),
    Role.LEMMAS: lambda gold, found: gold == "_" or normalise(gold) == normalise(found),
}


class Wording(NamedTuple):
    """What stands at each position of a sentence's spans: a token, or a character."""

    units: Sequence[str]
    start: int  # the position of the first
    document: tuple[str, str] | None  # its source and its name; None if the sentence is alone

    @classmethod
    def of(cls, sentence: Sentence, text: str | None = None, start: int = 0) -> "Wording":
        """Give a sentence's tokens, or else the characters of its `text`."""
        document = None if sentence.document is None else (sentence.source, sentence.document)
        return cls(sentence.tokens if text is None else text, start, document)

    @property
    def end(self) -> int:
        return self.start + len(self.units)

    def letters_at(self, position: int) -> int:
        """Count the letters and digits at a position."""
        return sum(map(str.isalnum, self.units[position - self.start]))

    def letters_in(self, spans: Iterable[TagSpan]) -> dict[int, int]:
        """Give those of the spans' positions here that have letters or digits, and how many."""
        ranges = (range(max(s.start, self.start), min(s.end, self.end)) for s in spans)
        return {at: count for own in ranges for at in own if (count := self.letters_at(at))}


class Comparison(NamedTuple):
    """One sentence's gold and predicted tags, and the spans that they mark.

    The spans' positions are tokens. With `offsets`, each character is a position of its own.
    """

    gold: list[str | None]  # None where it is unknown, and so not scored
    predicted: Sequence[str]
    gold_spans: set[TagSpan]
    predicted_spans: set[TagSpan]
    nested: bool = False  # whether the spans inside others are to be scored on their own too
    offsets: Sequence[Range] | None = None  # of the tokens
    wording: Wording | None = None

    def over_tokens(self, span: TagSpan) -> TagSpan:
        """Give one of these spans as the tokens that it touches."""
        if self.offsets is None:
            return span
        return TagSpan(span.type, *tokens_under(span.start, span.end, self.offsets))

    def as_counted(self, span: TagSpan) -> TagSpan:
        """Give a span of tokens as these spans are counted."""
        if self.offsets is None:
            return span
        return TagSpan(span.type, self.offsets[span.start][0], self.offsets[span.end - 1][1])


Observer = Callable[[Prediction, Comparison], None]  # is shown each sentence as it is scored


@dataclass(frozen=True)
class Rules:
    """Spans are read as conlleval reads them; if `strict`, ill-formed ones do not count."""

    gold: Scheme | None
    predicted: Scheme | None
    strict: bool = False
    nested: bool = False
    role: Role = Role.TAGS
    unscored_types: frozenset[str] = frozenset()  # which the gold data does not label

    @property
    def spans(self) -> bool:
        return self.predicted is not None

    def is_right(self, gold: str, predicted: str) -> bool:
        """Tell whether a tag that marks no span counts as the gold one."""
        return gold == predicted or (self.role in _LENIENT and _LENIENT[self.role](gold, predicted))

    def compare(
        self, labels: Labels, prediction: Labels, offsets: Sequence[Range] | None = None
    ) -> Comparison:
        """Compare one sentence's predicted labels with its gold ones.

        If the gold labels have `char_spans`, spans are compared by characters. `offsets` must then
        give the range of each token.
        """
        predicted = cast(Sequence[str], prediction.tags)
        gold = [label if isinstance(label, str) else None for label in labels.tags]
        if self.predicted is None:
            if self.role in _LENIENT:
                pairs = zip(gold, predicted, strict=True)
                gold = [b if a and self.is_right(a, b) else a for a, b in pairs]
            return Comparison(gold, predicted, set(), set())
        scheme, spans = self.gold or self.predicted, find_spans(gold)
        gold_spans, found = {*spans, *labels.inner_spans}, set(prediction.spans)
        if self.strict:
            gold_spans -= set(scheme.ill_formed(gold))
            found -= set(self.predicted.ill_formed(predicted))
        if unscored := self.unscored_types:
            predicted = [OUTSIDE if split_tag(tag)[1] in unscored else tag for tag in predicted]
            found = {span for span in found if span.type not in unscored}
        # A tag is right if it is the gold one as written, or as repaired and respelled.
        respelled = self.predicted.write(spans, len(gold))
        for i, tag in enumerate(gold):
            if tag is not None and (tag != predicted[i] or scheme != self.predicted):
                as_written = scheme == self.predicted and None in gold[max(i - 1, 0) : i + 2]
                gold[i] = tag if as_written else respelled[i]
        comparison = Comparison(gold, predicted, gold_spans, found, self.nested)
        if labels.char_spans is not None:
            comparison = comparison._replace(offsets=offsets)
            comparison = _by_characters(comparison, labels.char_spans, prediction.char_spans)
        return _without_doubtful(comparison) if None in gold else comparison


def _by_characters(
    comparison: Comparison, gold: Sequence[CharSpan], predicted: Sequence[CharSpan] | None
) -> Comparison:
    """Put the very spans in place of those of tokens. With no `predicted`, the tags spell them."""

    def positions(spans: Sequence[CharSpan]) -> set[TagSpan]:
        return {TagSpan(span.type, span.start_char, span.end_char) for span in spans}

    if predicted is None:
        found = set(map(comparison.as_counted, comparison.predicted_spans))
    else:
        found = positions(predicted)
    return comparison._replace(gold_spans=positions(gold), predicted_spans=found)


def _without_doubtful(comparison: Comparison) -> Comparison:
    """Leave out the spans beside an unknown tag, which may go on into it, and those over them."""
    blurred = {i for i, tag in enumerate(comparison.gold) if tag is None}
    gold = {span: comparison.over_tokens(span) for span in comparison.gold_spans}
    found = {span: comparison.over_tokens(span) for span in comparison.predicted_spans}
    doubtful = {span for span, at in gold.items() if blurred & {at.start - 1, at.end}}
    blurred.update(i for span in doubtful for i in range(gold[span].start, gold[span].end))
    judged = {span for span, at in found.items() if blurred.isdisjoint(range(at.start, at.end))}
    return comparison._replace(gold_spans=gold.keys() - doubtful, predicted_spans=judged)


def labels_in(prediction: Prediction) -> Labels:
    """Give what a tagger has predicted for one task as labels."""
    spans = prediction.bare_spans
    inner = sorted(set(spans) - set(find_spans(prediction.tags))) if spans else []
    return Labels(prediction.tags, inner)


def exact_spans(prediction: Prediction) -> list[CharSpan] | None:
    """Give the spans that start in a sentence, if rules may have put them where tags cannot."""
    given, sentence = prediction.decoded, prediction.sentence
    if not isinstance(given, GivenSpans) or not has_text(sentence):
        return None
    return [span for span in given.char_spans if span.start_char >= sentence.text_start]


def with_task(sentences: Iterable[Sentence], task: str) -> list[Sentence]:
    """Give those of the sentences that have a task, with its labels for their tags."""
    return [s.for_task(task) for s in sentences if not s.tasks or task in s.tasks]


def count_tags(sentences: Iterable[Sentence]) -> TagCounts:
    """Count the tags of `sentences`."""
    counts = TagCounts()
    for sentence in sentences:
        counts.add(sentence.tags or [])
    return counts


def find_scheme(
    sentences: Iterable[Sentence], wanted: str | None, counts: TagCounts | None = None
) -> Scheme | None:
    """Tell the scheme of `sentences`, which are read more than once.

    `counts` are their tags' counts, if those are known already.
    """
    try:
        return (counts or count_tags(sentences)).scheme(wanted)
    except StrayTagError as error:
        where = next((s for s in sentences if error.tag in (s.tags or [])), Sentence([]))
        raise where.error(str(error)) from None


def wanted_scheme(setting: str | None, counts: TagCounts, task: str) -> str | None:
    """Give `data.scheme` for a task. Of several tasks, it is meant for those that have an O."""
    return setting if task == ONLY_TASK or OUTSIDE in counts.tags() else None


def find_ill_formed(sentences: Iterable[Sentence], scheme: Scheme | None) -> tuple[int, str]:
    """Count the spans that are ill formed, and say where the first is."""
    count, first = 0, ""
    if scheme is None:
        return count, first
    for sentence in sentences:
        if spans := scheme.ill_formed(sentence.tags or []):
            count, first = count + len(spans), first or place(sentence.source, sentence.line)
    return count, first


def warn_of_repairs(
    sentences: Iterable[Sentence], scheme: Scheme | None, name: str, strict: bool = False
) -> None:
    """Warn if the split called `name` has spans that break its scheme's rules."""
    count, first = find_ill_formed(sentences, scheme)
    if count and scheme:
        fate = "left out, as scoring is strict" if strict else "repaired as conlleval reads them"
        log.warning(
            f"{plural(count, 'span')} not well formed in the {name} data's "
            f"{scheme.name.upper()}: {fate}. The first is in the sentence at {first}."
        )


def split_name(split: str, task: str) -> str:
    """Name a task's labels in a split, as in "the dev data" and "the dev data's xpos"."""
    return f"the {split} data" if task == ONLY_TASK else f"the {split} data's {task}"


def warn_of_new_tags(counts: TagCounts, tagset: TagSet, name: str) -> None:
    """Warn if the split called `name` has tags that the model cannot predict."""
    seen = counts.tags()
    known = set(tagset.classes)
    new = [tag for tag in seen if not known.issuperset(TagSet.of([tag], tagset.scheme).classes)]
    if new:
        log.warning(
            f"{sum(seen[tag] for tag in new):,} tokens of {name} have tags that the model was not "
            f"trained on, and count as errors: {quoted(new, 120)}. If that is most of them, check "
            "data.label."
        )


def warn_of_other_types(
    gold: Iterable[str | None], name: str, others: Iterable[str | None], other_name: str
) -> None:
    """Warn if the data called `name` seems to have other names for its types than a model has.

    It does if each has types that the other lacks, and those are at least half of the data's.
    """
    ours, theirs = set(filter(None, gold)), set(filter(None, others))
    unmatched, spare = sorted(ours - theirs), sorted(theirs - ours)
    if not unmatched or not spare or 2 * len(unmatched) < len(ours):
        return

    def counterpart(kind: str) -> str | None:
        """Find PER for PERSON, or for per."""
        pairs = ((new, sorted([kind.lower(), new.lower()], key=len)) for new in spare)
        return next((new for new, (short, long) in pairs if long.startswith(short)), None)

    renaming = {kind: counterpart(kind) for kind in unmatched[:_MOST_RENAMED]}
    log.warning(
        f"The types of {name} are {quoted(sorted(ours), 200)}, but those of {other_name} are "
        f"{quoted(sorted(theirs), 200)}. If they mean the same, rename the former, as in "
        f"{typed({'rename': renaming})}, where null drops a type."
    )
