"""The pieces of HTML that a report is made of."""

import html
from collections.abc import Sequence

from neurotag.system.terminal import plain


def as_html(value: object) -> str:
    """Escape a value, and isolate it so that right-to-left text does not reorder what is near."""
    return f"<bdi>{html.escape(plain(f'{value:,}' if type(value) is int else str(value)))}</bdi>"


def html_table(rows: Sequence[Sequence[object]], style: str = "") -> str:
    """Give a table of figures, whose first row is its header."""
    cells = [
        [f"<{'td' if i else 'th'}>{as_html(cell)}" for cell in row] for i, row in enumerate(rows)
    ]
    body = "".join(f"<tr>{''.join(row)}" for row in cells)
    return f'<div class="scroll"><table class="figures {style}">{body}</table></div>'


def section(title: str, about: str, content: str, style: str = "") -> str:
    """Give a section with a heading and a line about it. All three are HTML already."""
    return f'<section><h2>{title}</h2><p class="{style}">{about}</p>{content}</section>'
