"""Read the labels of a tagger's classifier as tags. With no data, only their names can tell."""

import logging
import re

from neurotag.system.terminal import quoted
from neurotag.tags.schemes import OUTSIDE, Scheme, StrayTagError, TagCounts, is_span_tag, split_tag
from neurotag.tags.tagset import LenientTagSet, TagSet

log = logging.getLogger(__name__)

# Labels that training scripts give to padding, to special pieces and to a word's later pieces.
_FILLER = re.compile(r"\[.*\]|<.*>|_*(PAD|PADDING|UNK|CLS|SEP|IGN|IGNORE)_*|X|-1|-100|_?", re.I)
_SPELLINGS_OF_OUTSIDE = (OUTSIDE, "0", "o")
_TYPE_NAME = re.compile(r"[^\W\d_].+")


def read_labels(labels: list[str], model: str) -> tuple[TagSet, dict[str, int]]:
    """Give the states for a classifier's labels, and the classifier's row for each tag.

    A label that is no tag, such as [PAD] among span tags, is left out. `model` is for messages.
    """
    tags = {label: label for label in labels if not _FILLER.fullmatch(label)}
    if outside := next((label for label in _SPELLINGS_OF_OUTSIDE if label in tags), None):
        tags = {label: tag for label, tag in tags.items() if label not in _SPELLINGS_OF_OUTSIDE}
        tags[outside] = OUTSIDE
    scheme = _prefix_scheme(list(tags.values()))
    if scheme is not None:
        tags = _with_prefixes(tags, scheme)
    elif outside and _are_bare_types([tag for tag in tags.values() if tag != OUTSIDE]):
        scheme = Scheme("io", None)
        log.warning(
            f"The tags of {model} have no prefixes such as B-, so neighbouring words of one type "
            "are read as one span."
        )
    rows = {tags[label]: row for row, label in enumerate(labels) if label in tags}
    tagset = None if scheme is None else LenientTagSet(list(rows), scheme)
    if tagset is None or not rows.keys() <= set(tagset.tags):
        if tagset is not None or OUTSIDE in labels:
            log.warning(
                f"The tags of {model} do not mark spans in any one scheme: {quoted(labels, 120)}. "
                "So each is taken as a plain class, and there are no spans."
            )
        return TagSet(labels), {label: row for row, label in enumerate(labels)}
    _report_changes(labels, tags, model)
    return tagset, rows


def _prefix_scheme(tags: list[str]) -> Scheme | None:
    """Tell the scheme of the tags that have a prefix, unless they are the lesser part."""
    marked = [tag for tag in tags if is_span_tag(tag) and tag != OUTSIDE]
    unmarked = [tag for tag in tags if not is_span_tag(tag)]
    # Classes such as S and L look like prefixes too, so only a typed B or I outweighs the others.
    is_clear = any(prefix in "BI" and kind for prefix, kind in map(split_tag, marked))
    if unmarked and (len(unmarked) > len(marked) or not is_clear):
        return None
    counts = TagCounts()
    for tag in marked:
        counts.add([tag])
    try:
        scheme = counts.scheme()
    except StrayTagError:  # some have their mark before the type, and some after it
        return None
    if scheme is not None and scheme.name == "iob1":  # only data could tell it from BIO
        return Scheme("bio", scheme.separator, scheme.suffix)
    return scheme


def _with_prefixes(tags: dict[str, str], scheme: Scheme) -> dict[str, str]:
    """Respell each label's tag that has no prefix: as O if that is missing, or else as a type."""
    unmarked = [label for label, tag in tags.items() if not is_span_tag(tag)]
    if len(unmarked) == 1 and OUTSIDE not in tags.values():
        return tags | {unmarked[0]: OUTSIDE}
    respelled = {label: tag for label, tag in tags.items() if label not in unmarked}
    for label in filter(_TYPE_NAME.fullmatch, unmarked):
        if (inside := scheme.spell(label, first=False, last=False)) not in tags:
            respelled[label] = inside
    return respelled


def _are_bare_types(names: list[str]) -> bool:
    """Tell types such as PER from parts of speech and punctuation, whose sets may have an O too."""
    if not names or {"NOUN", "VERB"} <= set(names) or {"NN", "NNS"} <= set(names):
        return False
    return all(_TYPE_NAME.fullmatch(name) and not is_span_tag(name.upper()) for name in names)


def _report_changes(labels: list[str], tags: dict[str, str], model: str) -> None:
    for label in labels:
        if label not in tags:
            log.warning(
                f"Among the span tags of {model} is {quoted(label)}, which is no tag. It is never "
                "given: a word gets the likeliest of the others."
            )
        elif tags[label] != label:
            log.warning(f"The tag {quoted(label)} of {model} is read as {quoted(tags[label])}.")
