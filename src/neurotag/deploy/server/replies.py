"""Write and send replies that may be a hundred times the size of their requests."""

import io
import json
from collections.abc import Iterable
from typing import Any

from starlette.types import Send

_SENT_AT_ONCE = 1 << 20  # bytes, each of which is copied twice on its way out


def json_list(items: Iterable[Any]) -> bytes:
    """Encode a list item by item. Items that are bytes are JSON already.

    So no item need be kept, and other threads, which stand still during `json.dumps`, can run.
    """
    content, separator = io.BytesIO(), b""
    content.write(b"[")
    for item in items:
        content.write(separator)
        content.write(item if isinstance(item, bytes) else json.dumps(item).encode())
        separator = b", "
    content.write(b"]")
    return content.getvalue()


async def send_json(content: bytes, send: Send) -> None:
    """Send a successful reply through ASGI."""
    headers = [(b"content-length", b"%d" % len(content)), (b"content-type", b"application/json")]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    for start in range(0, len(content), _SENT_AT_ONCE):
        end = start + _SENT_AT_ONCE
        more = end < len(content)
        await send({"type": "http.response.body", "body": content[start:end], "more_body": more})
