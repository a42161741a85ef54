"""Show a text with its spans highlighted, as HTML: in a notebook, and on the server's page."""

from collections.abc import Iterable, Iterator
from html import escape
from typing import Protocol

from neurotag.system.terminal import plain, plain_columns

# The tints are translucent, so that they suit a light page and a dark one.
_STYLE = (
    ".neurotag-text { white-space: pre-wrap; overflow-wrap: anywhere; line-height: 2.1;"
    " unicode-bidi: plaintext; }"
    ".neurotag-text mark { background: hsl(var(--hue) 80% 55% / 30%); color: inherit;"
    " padding: .3em .25em; border-radius: .3em; }"
    ".neurotag-text mark mark { padding: .1em .2em; }"
    ".neurotag-text small { font-size: .7em; font-weight: 600; margin-inline: .3em;"
    " vertical-align: .1em; unicode-bidi: isolate; user-select: none; }"
)


class Marked(Protocol):
    """What is needed of a span."""

    @property
    def type(self) -> str: ...
    @property
    def start_char(self) -> int: ...
    @property
    def end_char(self) -> int: ...
    @property
    def probability(self) -> float | None: ...


def framed(marked_texts: Iterable[str]) -> str:
    """Put what `marked_text` gave into one element, with its style."""
    # The last two classes keep a notebook from reading what stands between $ signs as maths.
    classes = "neurotag-text tex2jax_ignore mathjax_ignore"
    return f'<style>{_STYLE}</style><div class="{classes}">{"".join(marked_texts)}</div>'


def marked_text(text: str, spans: Iterable[Marked]) -> str:
    """Give a text as HTML, with a <mark> around each span. One that crosses another has several."""
    return "".join(_pieces(text, sorted(spans, key=lambda s: (s.start_char, -s.end_char))))


def _pieces(text: str, spans: list[Marked]) -> Iterator[str]:
    edges = sorted({edge for span in spans for edge in (span.start_char, span.end_char)})
    waiting, opened, done = spans[::-1], list[Marked](), 0
    for edge in edges:
        yield escape(plain_columns(text[done:edge]))
        done, starting = edge, list[Marked]()
        while any(span.end_char <= edge for span in opened):
            span = opened.pop()
            if span.end_char <= edge:
                yield f"<small>{escape(plain(span.type))}</small>"
            else:
                starting.insert(0, span)
            yield "</mark>"
        while waiting and waiting[-1].start_char == edge:
            starting.append(waiting.pop())
        for span in starting:
            if span.end_char > edge:
                opened.append(span)
                yield _opening(span)
    yield escape(plain_columns(text[done:]))


def _opening(span: Marked) -> str:
    hue = 0
    for letter in span.type:  # the server's page does the same; 86 keeps the usual types apart
        hue = (hue * 86 + ord(letter)) % 360
    title = span.type if span.probability is None else f"{span.type} {span.probability:.0%}"
    return f'<mark style="--hue:{hue}" title="{escape(plain(title))}">'
