"""Hub models through a mock Hub on loopback, which may also be silent, refuse, or want a login."""

import hashlib
import os
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch
from huggingface_hub import constants
from test_hub_models import COMMIT

from neurotag import NeurotagError
from neurotag.system.hub_models import HubModel

NAME = "hf:someone/tiny"


class Handler(BaseHTTPRequestHandler):
    """Serves the folder `bert` as any model, or answers all with the server's `refusal`."""

    def do_HEAD(self):
        file = Path("bert", self.path.rpartition("/")[2])
        content, headers = b"", {"X-Repo-Commit": self.server.commit}
        if self.server.is_silent:
            self.server.closed.wait(3)
            return
        if self.server.refusal:
            status, headers = self.server.refusal[0], {"X-Error-Code": self.server.refusal[1]}
        elif "/resolve/" in self.path and file.is_file():
            status, content = 200, file.read_bytes()
            headers["ETag"] = hashlib.sha1(content).hexdigest()
        else:
            status, headers["X-Error-Code"] = 404, "EntryNotFound"
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(content)

    do_GET = do_HEAD

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hub(tiny_bert, monkeypatch):
    """Give the mock Hub, which the client uses with an empty cache."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.refusal, server.is_silent, server.commit = None, False, COMMIT
    server.closed = threading.Event()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.server_port}"
    template = endpoint + "/{repo_id}/resolve/{revision}/{filename}"
    monkeypatch.setattr(constants, "ENDPOINT", endpoint)
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
    monkeypatch.setattr("huggingface_hub.hf_api.api.endpoint", endpoint)
    monkeypatch.setattr("transformers.utils.hub._hf_api", None)  # it keeps its first endpoint
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(Path("hub").resolve()))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("neurotag.system.hub_models._FAILURES", {})  # a port may be used again
    server.converter = Mock()  # the real one would ask a service of the real Hub
    monkeypatch.setattr("transformers.modeling_utils.auto_conversion", server.converter)
    server.connections, connect = [], socket.create_connection

    def connect_to_the_mock_alone(address, *arguments, **options):
        server.connections.append(address)
        assert address == server.server_address
        return connect(address, *arguments, **options)

    monkeypatch.setattr(socket, "create_connection", connect_to_the_mock_alone)
    yield server
    server.closed.set()
    server.shutdown()
    server.server_close()
    assert set(server.connections) == {server.server_address}


def load(name=NAME):
    model = HubModel.find(name)
    assert model.tokenizer().tokenize("ab") == ["a", "##b"]
    return model.encoder().state_dict()


def break_down(hub, how, monkeypatch):
    if how == "times out":
        monkeypatch.setattr(constants, "HF_HUB_ETAG_TIMEOUT", 0.1)
        hub.is_silent = True
    elif how == "refuses":
        hub.shutdown()
        hub.server_close()
    else:
        hub.refusal = {"is down": (503, ""), "wants a login": (401, "GatedRepo")}[how]
    hub.connections.clear()


@pytest.mark.parametrize("revision", ["", f"@{COMMIT}"], ids=["newest", "pinned"])
@pytest.mark.parametrize("how", ["times out", "refuses", "is down", "wants a login"])
def test_a_cached_model_loads_after_one_try(hub, tiny_bert, monkeypatch, how, revision):
    load()
    break_down(hub, how, monkeypatch)
    for _ in range(2):
        torch.testing.assert_close(load(NAME + revision), tiny_bert.state_dict())
    assert len(hub.connections) == 1


def test_a_hub_that_answers_gives_its_newest_commit(hub):
    load()
    hub.commit = "cd" * 20
    assert HubModel.find(NAME).commit == hub.commit
    assert HubModel.find(f"{NAME}@{COMMIT}").commit == COMMIT


@pytest.mark.parametrize("part", ["tokenizer", "encoder"])
@pytest.mark.parametrize(
    ("how", "advice"), [("refuses", "can be reached"), ("wants a login", "hf auth login")]
)
def test_half_a_download_is_blamed_on_the_hub(hub, monkeypatch, part, how, advice):
    model = HubModel.find(NAME)
    break_down(hub, how, monkeypatch)
    with pytest.raises(NeurotagError, match=f"not be wholly downloaded.*{advice}"):
        getattr(model, part)()


@pytest.mark.parametrize(
    ("refusal", "cause"),
    [
        ((401, "GatedRepo"), "gated"),
        ((403, "GatedRepo"), "gated"),
        ((401, "RepoNotFound"), "private"),
    ],
)
def test_a_gated_or_private_model_is_told_to_log_in(hub, refusal, cause):
    hub.refusal = refusal
    with pytest.raises(NeurotagError, match=f"{cause}.*hf auth login.*HF_TOKEN"):
        HubModel.find(NAME)


def test_bin_weights_load_and_never_start_the_converter(hub, tiny_bert, monkeypatch):
    monkeypatch.delenv("DISABLE_SAFETENSORS_CONVERSION", raising=False)
    Path("bert/model.safetensors").unlink()
    torch.save(tiny_bert.state_dict(), "bert/pytorch_model.bin")
    torch.testing.assert_close(load(), tiny_bert.state_dict())
    break_down(hub, "refuses", monkeypatch)
    torch.testing.assert_close(load(), tiny_bert.state_dict())
    assert not hub.converter.called and "DISABLE_SAFETENSORS_CONVERSION" not in os.environ
