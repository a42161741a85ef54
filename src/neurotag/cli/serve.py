"""neurotag serve."""

import os

from neurotag.cli.arguments import loaded_segmenter, loaded_tagger
from neurotag.config.schema import ServeConfig
from neurotag.errors import NeurotagError, require_package

_EXTRA = 'From a clone, pip install ".[serve]" brings all that is needed.'


def server_token(command: str) -> str | None:
    """Check that a command can run a server, and give the token that it is to ask for."""
    token = os.environ.get("NEUROTAG_TOKEN")
    if token == "":
        raise NeurotagError(
            "NEUROTAG_TOKEN is empty. Give it a value, or unset it to ask for none."
        )
    for package in ("fastapi", "uvicorn"):
        require_package(package, f"neurotag {command}", _EXTRA)
    return token


def main(config: ServeConfig) -> None:
    """Load a model and answer HTTP requests until the process is stopped."""
    token = server_token("serve")
    from neurotag.deploy.server.app import build_app
    from neurotag.deploy.server.guard import Limits
    from neurotag.deploy.server.listen import is_loopback, listen
    from neurotag.deploy.server.sites import ANY, Sites

    # Other machines know this one by names that it cannot guess.
    hosts = config.allowed_hosts or ([] if is_loopback(config.host) else [ANY])
    sites = Sites(hosts, config.allowed_origins, config.host)
    limits = Limits(config.max_bytes, config.max_queue, token, config.max_bulk_bytes)
    with loaded_tagger(config, config.decoder, logs_text=False) as (tagger, _):
        version = f"neurotag-{tagger.engine.fingerprint()[:12]}"
        segmenter = loaded_segmenter(config.segmenter, config)
        app = build_app(tagger, version, limits, segmenter, sites)
        listen(app, config.host, config.port, bool(token))
