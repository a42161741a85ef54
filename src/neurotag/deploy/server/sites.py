"""Keep web pages from using the server through the browser of someone who can reach it.

A page of another site names itself in `Origin`. It can also make its own name resolve to 127.0.0.1
(DNS rebinding), and then only `Host` tells it from the server's own page.
"""

import base64
import hashlib
import ipaddress
import re
from collections.abc import Iterable, Mapping

from neurotag.deploy.server.refusal import Refusal
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

ANY = "*"
_HOST = re.compile(r"(?P<name>[\w.-]+|\[[0-9a-f:.]+\])(?::\d*)?")
_ORIGIN = re.compile(rf"[a-z][a-z0-9+.-]*://{_HOST.pattern}")
_PRIVATE_DOMAINS = (".localhost", ".internal")  # as in host.docker.internal


class Sites:
    """The values of `Host` and `Origin` that are served, beside the server's own.

    Args:
        hosts: Names that the server is reached by, such as "tagger.example.org", or "*" for any.
        origins: Sites whose pages may call it, such as "https://example.org", or "*" for any.
        own_name: The name that it listens on.
    """

    def __init__(
        self, hosts: Iterable[str] = (), origins: Iterable[str] = (), own_name: str = "localhost"
    ) -> None:
        self._hosts = {own_name.lower(), *map(_allowed_host, hosts)}
        self.origins = set(map(_allowed_origin, origins))

    def check(self, headers: Mapping[str, str]) -> None:
        """Refuse a request, whose headers are named in lower case, if it is a foreign page's."""
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._knows(host) and not _is_from_a_proxy(headers):
            raise Refusal(
                403,
                f"The Host {quoted(host)} is not a name of this server. If it should be, list it "
                "in allowed_hosts.",
            )
        if origin is None or ANY in self.origins or origin in self.origins:
            return
        # A proxy may have rewritten Host, and then only the browser knows the page to be our own.
        if origin.partition("://")[2] != host and headers.get("sec-fetch-site") != "same-origin":
            raise Refusal(
                403,
                f"Pages of the Origin {quoted(origin)} may not use this server. If they should, "
                "list it in allowed_origins.",
            )

    def _knows(self, host: str) -> bool:
        if ANY in self._hosts or not host:
            return True
        name = _name_of(host)
        return name is not None and (name in self._hosts or _is_private(name))


def page_headers(html: str) -> dict[str, str]:
    """Give the headers that let a page run only its own script, and reach only the server."""
    script = re.findall(r"<script>(.*?)</script>", html, re.DOTALL)[0]
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; "
        "connect-src 'self'; img-src data:"
    )
    return {"Content-Security-Policy": policy}


def _name_of(host: str) -> str | None:
    """Give a host without its port, or None if it is malformed."""
    found = _HOST.fullmatch(host)
    return found["name"].removesuffix(".") if found else None


def _is_private(name: str) -> bool:
    """Say whether a host is an address, or a name that no stranger can register."""
    if "." not in name or name.endswith(_PRIVATE_DOMAINS):
        return True
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return False
    return True


def _is_from_a_proxy(headers: Mapping[str, str]) -> bool:
    """Say whether a reverse proxy has passed its own Host on.

    A rebound page can send a proxy's headers too. But its every POST has an Origin, and that is
    never https, which this server does not speak.
    """
    is_forwarded = "x-forwarded-for" in headers or "forwarded" in headers
    return is_forwarded and ("origin" not in headers or headers["origin"].startswith("https://"))


def _allowed_host(host: str) -> str:
    name = ANY if host == ANY else _name_of(host.lower())
    if name is None:
        raise NeurotagError(
            f"allowed_hosts cannot hold {quoted(host)}. Give a name such as tagger.example.org, "
            "or * for any."
        )
    return name


def _allowed_origin(origin: str) -> str:
    """Give an origin as a browser spells it."""
    spelt = origin.lower().removesuffix("/")
    if spelt != ANY and not _ORIGIN.fullmatch(spelt):
        raise NeurotagError(
            f"allowed_origins cannot hold {quoted(origin)}. Give a scheme and a host with no path, "
            "such as http://localhost:3000, or * for any."
        )
    return spelt.removesuffix(":443" if spelt.startswith("https:") else ":80")
