"""A request that is not served: what its client is told, and what the log is."""

import logging
import re
import traceback

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse

from neurotag.errors import NeurotagError

log = logging.getLogger(__name__)

_QUOTATION = re.compile(r"""(?<!\w)(?:'.*'|".*"|['"\[].*)""", re.DOTALL)


class Refusal(NeurotagError):
    """The reason why a request is not served.

    Args:
        status: The reply's status.
        cause: What the log and the client are told. It holds none of the text to be tagged.
        detail: What the client is told in its place, which may quote the request.
        headers: Those of the reply.
    """

    def __init__(
        self, status: int, cause: str, detail: str = "", headers: dict[str, str] | None = None
    ) -> None:
        super().__init__(detail or cause)
        self.status, self.cause, self.headers = status, cause, headers


def cause_of(error: NeurotagError) -> str:
    """Give an error's message for the log, without the text that it may quote."""
    return error.cause if isinstance(error, Refusal) else _QUOTATION.sub("…", str(error))


def refuse(error: Exception) -> JSONResponse:
    """Log why a request failed, and give its reply. Hugging Face's client shows `error`."""
    if not isinstance(error, NeurotagError):
        # Its message may quote the request, so only its place is logged.
        where = "".join(traceback.format_tb(error.__traceback__))
        log.warning(f"A request failed with a {type(error).__name__}:\n{where}")
        return JSONResponse({"error": "The server failed. Its log says where."}, 500)
    status, headers = (error.status, error.headers) if isinstance(error, Refusal) else (422, None)
    log_refusal(status, cause_of(error))
    text = str(error).encode(errors="backslashreplace").decode()
    return JSONResponse({"error": text}, status, headers)


async def explain(request: Request, error: Exception) -> JSONResponse:
    """Give the router's own refusals, such as 404, in the form of all others."""
    assert isinstance(error, HTTPException)
    return refuse(Refusal(error.status_code, error.detail))


def log_refusal(status: int, cause: str) -> None:
    """Log one refusal. Label Studio shows its user none, so the log is where to look."""
    log.warning(f"A request was refused with {status}: {cause}")
