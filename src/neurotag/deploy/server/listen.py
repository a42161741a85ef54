"""Run the server on a port until it is told to stop."""

import ipaddress
import logging
import signal
import socket
import threading
from typing import Any

import uvicorn

from neurotag.errors import NeurotagError

log = logging.getLogger(__name__)

_LAST_PORT = 65_535
_GRACE = 60  # seconds for the requests in flight, after SIGTERM


def listen(app: Any, host: str, port: int, has_token: bool) -> None:
    """Serve until SIGTERM or Ctrl-C, and then finish the requests in flight."""
    if port > _LAST_PORT:
        raise NeurotagError(f"port={port} cannot be used: the last is {_LAST_PORT}.")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise NeurotagError(
            f"The server cannot listen on host={host} port={port}: {error.strerror}. "
            "Choose another."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    address, port = listener.getsockname()[:2]
    if not ipaddress.ip_address(address).is_loopback and not has_token:
        log.warning("Anyone who can reach this machine can use the server. Set NEUROTAG_TOKEN.")
    shown = f"[{address}]" if family == socket.AF_INET6 else address
    # An access log would hold query strings, and those may hold text or a token.
    config = uvicorn.Config(
        app, log_level="warning", access_log=False, ws="none", timeout_graceful_shutdown=_GRACE
    )
    server = uvicorn.Server(config)
    if threading.current_thread() is threading.main_thread():
        # uvicorn raises the signal again once it has stopped, which must not count as a failure.
        signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
    with listener:
        log.info(f"Listening on http://{shown}:{port}")
        server.run([listener])
