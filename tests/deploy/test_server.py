"""The server, as its clients see it on loopback."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx2
import pytest
import uvicorn
from huggingface_hub import InferenceClient, constants
from support import records, toy_sentences

import neurotag
from neurotag.deploy.server.app import build_app
from neurotag.deploy.server.guard import Limits

TEXT = "😀 Omar Haddad left Lima. We met Ada today."


@contextmanager
def serving(tagger, max_queue=64, token=None):
    app = build_app(tagger, "v1", Limits(50_000, max_queue, token))
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with connect(listener.getsockname()[1]) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


def connect(port):
    return httpx2.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60)


@pytest.fixture(scope="module")
def client(ner_onnx):
    with serving(neurotag.load(ner_onnx)) as client:
        yield client


class Held:
    """A tagger that waits to be let go, and notes the size of each call."""

    def __init__(self, path):
        self.tagger, self.sizes = neurotag.load(path), []
        self.entered, self.released = threading.Event(), threading.Event()
        self._stream, self.tagger.stream = self.tagger.stream, self._held

    def _held(self, sentences, pins=None):
        sentences = list(sentences)
        self.sizes.append(len(sentences))
        if sentences[0].tokens[0] == "wait":
            self.entered.set()
            assert self.released.wait(60)
        return self._stream(sentences)


def test_tag_gives_the_records_of_predict(client, cli, ner_onnx):
    wanted = records(cli("predict", f"checkpoint={ner_onnx}", f"text={TEXT}").out)
    assert client.post("/tag", json={"text": TEXT}).json() == wanted
    as_curl = client.post("/tag", content='{"tokens": [["Ada", "left"], []]}').json()
    assert [record["tags"] for record in as_curl] == [["B-PER", "O"], []]
    assert client.post("/tag", json={"text": ""}).json() == []
    assert {"/tag", "/", "/predict"} < set(client.get("/openapi.json").json()["paths"])


@pytest.mark.parametrize(
    ("route", "body", "status", "cause"),
    [
        ("/tag", "{", 400, "not JSON"),
        ("/tag", b"\xff\xfe\xfd", 400, "body"),
        ("/tag", "[" * 40_000, 400, "body"),
        ("/tag", "", 422, "The body"),
        ("/tag", "{}", 422, "either"),
        ("/tag", '{"text": "a", "tokens": []}', 422, "either"),
        ("/tag", '{"txt": "a"}', 422, "txt"),
        ("/tag", '{"tokens": ["a"]}', 422, "tokens.0"),
        ("/tag", '{"tokens": [["a\\u0000"]]}', 422, "NUL"),
        ("/tag", "x" * 50_001, 413, "50,000 bytes"),
        ("/tag", [b"x" * 30_000] * 2, 413, "50,000 bytes"),
        ("/", '{"inputs": 3}', 422, "inputs"),
        ("/predict", '{"tasks": [], "label_config": "<View"}', 422, "not XML"),
        ("/predict", '{"tasks": [], "label_config": "<View/>"}', 422, "<Labels>"),
        ("/nothing", "{}", 404, "Not Found"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_is_told_the_cause(client, route, body, status, cause):
    reply = client.post(route, content=iter(body) if isinstance(body, list) else body)
    assert reply.status_code == status and cause in reply.json()["error"]


def test_half_an_emoji_is_no_failure_of_the_server(client):
    assert client.post("/tag", content='{"text": "Ada \\ud83d"}').status_code in (200, 422)


def test_hugging_faces_client(client, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)  # which would refuse loopback too
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    theirs = InferenceClient(model=str(client.base_url), token="dummy")
    found = theirs.token_classification(TEXT)
    assert [(e.entity_group, e.word) for e in found[:2]] == [
        ("PER", "Omar Haddad"),
        ("LOC", "Lima"),
    ]
    assert all(TEXT[e.start : e.end] == e.word and 0.5 < e.score <= 1 for e in found)
    tokens = theirs.token_classification(TEXT, aggregation_strategy="none", ignore_labels=["O"])
    assert [e.entity for e in tokens[:3]] == ["B-PER", "I-PER", "B-LOC"]
    assert len(client.post("/", json={"inputs": [TEXT, ""]}).json()) == 2


def test_an_exchange_with_label_studio(client):
    """The requests are those that a real Label Studio sent, and it showed the reply's spans."""
    exchange = json.loads(Path(__file__).with_name("label_studio.json").read_text(encoding="utf-8"))
    replies = {}
    for sent in exchange:
        reply = client.request(sent["method"], sent["path"], json=sent["body"])
        assert reply.status_code == 200
        replies[sent["path"]] = sent["body"], reply.json()
    assert replies["/health"][1] == {"status": "UP"}
    assert replies["/setup"][1] == {"model_version": "v1"}
    request, reply = replies["/predict"]
    assert len(reply["results"]) == len(request["tasks"]) and reply["results"][0]["score"] > 0.5
    text, first = request["tasks"][0]["data"]["body"], reply["results"][0]["result"][0]
    assert (first["from_name"], first["to_name"], first["type"]) == ("names", "passage", "labels")
    assert first["value"] == {"start": 2, "end": 13, "text": text[2:13], "labels": ["Person"]}
    assert client.post("/webhook", json={"action": "ANYTHING"}).status_code == 200


def test_waiting_requests_are_batched_and_a_bad_one_fails_alone(ner_onnx):
    held, sentences = Held(ner_onnx), [[*s.tokens, str(i)] for i, s in enumerate(toy_sentences(9))]
    with serving(held.tagger, max_queue=11) as client, ThreadPoolExecutor(12) as pool:

        def send(tokens):
            return pool.submit(client.post, "/tag", json={"tokens": [tokens]})

        send(["wait"])
        assert held.entered.wait(60)
        replies, bad = list(map(send, sentences)), send(["\0"])
        time.sleep(3)  # for them to arrive
        full = client.post("/tag", json={"text": "one more"})
        assert client.get("/health").json() == {"status": "UP"}
        held.released.set()
        assert full.status_code == 503 and "max_queue=11" in full.json()["error"]
        assert [reply.result().json()[0]["tokens"] for reply in replies] == sentences
        assert bad.result().status_code == 422 and 10 in held.sizes


def test_a_long_document_holds_up_no_short_one(ner_onnx):
    held = Held(ner_onnx)
    with serving(held.tagger) as client, ThreadPoolExecutor(1) as pool:
        long = pool.submit(client.post, "/tag", json={"text": "wait here. " * 3_000})
        assert held.entered.wait(60)
        assert client.post("/tag", json={"text": "Ada"}).status_code == 200
        held.released.set()
        assert long.result().status_code == 200


@pytest.mark.slow
def test_the_command_asks_for_its_token_logs_no_secret_and_finishes_on_sigterm(ner_onnx):
    command = [sys.executable, "-m", "neurotag", "serve", f"checkpoint={ner_onnx}", "port=0"]
    environment = os.environ | {"NEUROTAG_TOKEN": "sesame"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        try:
            port = int(re.search(r"http://127\.0\.0\.1:(\d+)", process.stdout.readline())[1])
            with connect(port) as client:
                body = {"text": "Confidential"}
                for headers in (
                    {},
                    {"Authorization": "Bearer wrong"},
                    {"Authorization": "Basic ="},
                ):
                    assert client.post("/tag?sesame", json=body, headers=headers).status_code == 401
                assert client.post("/tag", json=body, auth=("anyone", "sesame")).status_code == 200
                assert client.get("/health").status_code == 200

                def slowly():
                    yield b'{"text": "Confidential'
                    time.sleep(1)
                    process.send_signal(signal.SIGTERM)
                    time.sleep(1)
                    yield b' Ada"}'

                reply = client.post(
                    "/tag", content=slowly(), headers={"Authorization": "Bearer sesame"}
                )
            assert reply.json()[0]["tokens"] == ["Confidential", "Ada"]
            assert process.wait(60) == 0 and process.stdout.read() == ""
        finally:
            process.kill()


def test_a_port_that_is_taken(cli, ner_onnx, client):
    command = "serve", f"checkpoint={ner_onnx}", f"port={client.base_url.port}"
    assert "cannot listen" in cli(*command, status=2).err


@pytest.mark.slow
def test_the_page_in_a_browser(ner_onnx, page):
    hostile = "<img/src=x/onerror=document.title='run'>"
    with serving(neurotag.load(ner_onnx), token="sesame") as client:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(str(client.base_url))
        page.fill("#text", f"Omar Haddad left Lima. We met {hostile}")
        page.click("button")
        page.fill("#token", "sesame")  # it waits for the field, which the refusal shows
        page.click("button")
        assert page.locator("#result td").first.inner_text() == "Omar Haddad"
        assert page.locator(".token small").first.inner_text() == "B-PER"
        assert hostile in "".join(page.locator("bdi").all_inner_texts())
        assert page.locator("img").count() == 0 and page.title() == "neurotag"
        assert all(url.startswith(str(client.base_url)) for url in requests)
        page.close()
