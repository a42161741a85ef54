"""The server, as its clients see it on loopback."""

import json
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path

import httpx2
import pytest
from huggingface_hub import InferenceClient, constants
from support import ROOT, records, toy_sentences

import neurotag
from neurotag.deploy.server import connection
from neurotag.deploy.server.app import build_app
from neurotag.deploy.server.guard import Limits
from neurotag.deploy.server.label_studio import Labelling
from neurotag.deploy.server.listen import build_server
from neurotag.deploy.server.sites import Sites
from neurotag.inference import annotator
from neurotag.text.segmenter import Segmenter

TEXT = "😀 Omar Haddad left Lima. We met Ada today."
EXCHANGE = json.loads(Path(__file__).with_name("label_studio.json").read_text(encoding="utf-8"))
CONFIG = EXCHANGE[-1]["body"]["label_config"]
HALF_SENT = b"POST /tag HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5000\r\n\r\n{"


@contextmanager
def serving(tagger, max_queue=64, token=None, sites=None, max_bytes=50_000):
    limits = Limits(max_bytes, max_queue, token, max_bulk_bytes=2_000_000)
    server = build_server(build_app(tagger, "v1", limits, sites=sites))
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


def send_raw(client, content):
    """Give a connection on which these bytes have been sent."""
    raw = socket.create_connection(("127.0.0.1", client.base_url.port), timeout=20)
    raw.sendall(content)
    return raw


def as_request(route, body):
    content = json.dumps(body)
    head = f"POST {route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}\r\n\r\n"
    return (head + content).encode()


@pytest.fixture
def log(caplog):
    """What the server logs, whether or not a command has kept that from the root logger."""
    logger = logging.getLogger("neurotag.deploy")
    logger.addHandler(caplog.handler)
    logger.propagate = False
    yield caplog
    logger.propagate = True
    logger.removeHandler(caplog.handler)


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
    described = client.get("/openapi.json").json()
    assert {"/tag", "/", "/predict", "/setup", "/health"} < set(described["paths"])
    assert "tokens" in described["components"]["schemas"]["TagRequest"]["properties"]


@pytest.mark.parametrize(
    ("route", "body", "status", "cause"),
    [
        ("/tag", "{", 400, "not JSON"),
        ("/tag", b"\xff\xfe\xfd", 400, "body"),
        ("/tag", "[" * 40_000, 400, "body"),
        ("/tag", "1" * 5_000, 400, "digits"),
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
        ("/predict", '{"tasks": [], "label_config": "<!DOCTYPE a><a/>"}', 422, "DOCTYPE"),
        ("/predict", "x" * 2_000_001, 413, "2,000,000 bytes (max_bulk_bytes)"),
        ("/nothing", "{}", 404, "Not Found"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_is_told_the_cause(client, log, route, body, status, cause):
    reply = client.post(route, content=iter(body) if isinstance(body, list) else body)
    assert reply.status_code == status and cause in reply.json()["error"]
    assert f"refused with {status}" in log.text


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"tokens": [["Secret's\0"]]}, "holds a NUL"),
        ({"tokens": [["Secret" * 20 + "\0"]]}, "The token"),
        ({"Secret": "a"}, "Extra inputs"),
        ({"tokens": ["Secret"]}, "tokens.0"),
    ],
)
def test_the_log_has_a_refusals_cause_and_not_its_text(client, log, body, cause):
    assert client.post("/tag", json=body).status_code == 422
    assert cause in log.text and "Secret" not in log.text


@pytest.mark.parametrize("name", ["transformer_crf", "frozen_transformer"])
def test_half_an_emoji_is_tagged(name):
    with serving(neurotag.load(ROOT / f"tests/checkpoints/format2/{name}.ckpt")) as client:
        [record] = client.post("/tag", content='{"text": "Ada \\ud83d"}').json()
    assert record["tokens"] == ["Ada", "\ud83d"] and len(record["tags"]) == 2


PROXY = {"Host": "tagger.example", "X-Forwarded-For": "192.0.2.1"}


@pytest.mark.parametrize(
    ("headers", "setting"),
    [
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, None),
        ({"Host": "[::1]:8000"}, None),
        ({"Host": "172.17.0.1:8000"}, None),
        ({"Host": "host.docker.internal:8000"}, None),
        ({"Host": "upstream"}, None),
        (PROXY, None),
        (PROXY | {"Origin": "https://tagger.example"}, None),
        ({"Origin": "https://tagger.example", "Sec-Fetch-Site": "same-origin"}, None),
        ({"Host": "other.example:8000"}, "allowed_hosts"),
        ({"Host": "localhost.other.example"}, "allowed_hosts"),
        ({"Host": "other.example", "X-Forwarded-Host": "localhost"}, "allowed_hosts"),
        (PROXY | {"Origin": "http://tagger.example"}, "allowed_hosts"),
        (PROXY | {"Origin": "https://other.example"}, "allowed_origins"),
        ({"Origin": "https://other.example", "Sec-Fetch-Site": "cross-site"}, "allowed_origins"),
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, "allowed_origins"),
        ({"Origin": "null"}, "allowed_origins"),
    ],
    ids=str,
)
def test_foreign_pages_are_refused_and_containers_and_proxies_are_not(client, headers, setting):
    posted = client.post("/tag", json={"text": "Ada"}, headers=headers)
    for reply in (posted, client.get("/health", headers=headers)):
        assert reply.status_code == (403 if setting else 200)
    assert setting is None or setting in posted.json()["error"]


def test_allowed_sites_are_served_and_may_read_the_reply(ner_onnx):
    sites, page = Sites(["Tagger.example:80"], ["https://App.example:443/"]), "https://app.example"
    with serving(neurotag.load(ner_onnx), token="sesame", sites=sites) as client:
        headers = {"Host": "tagger.example:8000", "Origin": page}
        asked = {"Access-Control-Request-Method": "POST"}
        asked["Access-Control-Request-Headers"] = "authorization"
        assert client.options("/tag", headers=headers | asked).status_code == 200
        client.auth = "anyone", "sesame"
        reply = client.post("/tag", json={"text": "Ada"}, headers=headers)
        assert reply.status_code == 200 and reply.headers["access-control-allow-origin"] == page
        for other in ({"Host": "other.example"}, {"Origin": "http://app.example"}):
            assert client.post("/tag", json={}, headers=headers | other).status_code == 403


@pytest.mark.parametrize("setting", ["allowed_origins=[a.example]", "allowed_hosts=[http://a]"])
def test_a_site_that_could_never_match_is_refused(cli, ner_onnx, setting):
    assert "cannot hold" in cli("serve", f"checkpoint={ner_onnx}", setting, status=2).err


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
    replies = {}
    for sent in EXCHANGE:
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


def test_the_words_of_a_multiword_token_point_at_their_text(pos_run):
    tagger, text = neurotag.load(pos_run), "Hi. Ana's au"
    words = {"Ana's": ("Ana", "'s"), "au": ("à", "le")}
    tagger.segmenter = Segmenter(
        tokens=lambda text: [found.span() for found in re.finditer(r"\S+", text)],
        multiwords=lambda tokens: {i: words[t] for i, t in enumerate(tokens) if t in words},
    )
    labels = "".join(f'<Label value="{tag}"/>' for tag in tagger.tags)
    config = f'<View><Labels toName="t">{labels}</Labels><Text name="t" value="$t"/></View>'
    with serving(tagger) as client:
        record = client.post("/tag", json={"text": text}).json()[-1]
        entities = client.post("/", json={"inputs": text}).json()
        request = {"tasks": [{"data": {"t": text}}], "label_config": config}
        regions = client.post("/predict", json=request).json()["results"][0]["result"]
    assert record["tokens"] == [e["word"] for e in entities[1:]] == ["Ana", "'s", "à", "le"]
    written = ["Hi.", "Ana", "'s", "au", "au"]
    assert [text[e["start"] : e["end"]] for e in entities] == written
    values = [region["value"] for region in regions]
    assert [text[v["start"] : v["end"]] for v in values] == [v["text"] for v in values] == written


def test_a_long_text_goes_through_in_passages_whose_offsets_count_from_its_start(
    client, ner_onnx, monkeypatch
):
    text = f"{TEXT}\n\n{TEXT} " * 5
    document = neurotag.load(ner_onnx).annotate(text)
    expected = [(span.start_char, span.end_char) for span in document.spans]
    monkeypatch.setattr(annotator, "_PASSAGE_TOKENS", 5)
    monkeypatch.setattr(annotator, "_MOST_PASSAGE_TOKENS", 8)
    monkeypatch.setattr("neurotag.deploy.server.replies._SENT_AT_ONCE", 100)
    entities = client.post("/", json={"inputs": text}).json()
    assert [(entity["start"], entity["end"]) for entity in entities] == expected
    request = {"tasks": [{"data": {"body": text}}], "label_config": CONFIG}
    values = [
        r["value"] for r in client.post("/predict", json=request).json()["results"][0]["result"]
    ]
    assert values and all(text[value["start"] : value["end"]] == value["text"] for value in values)
    assert client.post("/page", json={"text": text}).json()["html"] == document._repr_html_()


def test_the_model_is_warmed_up_before_it_is_served(pos_run, monkeypatch):
    tagger, calls = neurotag.load(pos_run), []
    monkeypatch.setattr(tagger.engine, "warm_up", lambda: calls.append("warm_up"))
    build_app(tagger, "v1", Limits(100, 1))
    assert calls


def test_a_bulk_of_tasks_is_tagged_and_a_bad_one_gets_an_empty_result(client, log):
    request = EXCHANGE[-1]["body"]
    tasks = [request["tasks"][0]] * 2_500
    bad = {7: {"body": None}, 8: {"body": ["Secret"]}, 900: {"body": "Secret\0"}, 2_499: None}
    for number, data in bad.items():
        tasks[number] = {"id": number, "data": data}
    [alone] = client.post("/predict", json=request | {"tasks": tasks[:1]}).json()["results"]
    reply = client.post("/predict", json=request | {"tasks": tasks})
    assert len(reply.request.content) > 1_000_000 and alone["result"]
    found = [[region["value"] for region in own["result"]] for own in reply.json()["results"]]
    wanted = [region["value"] for region in alone["result"]]
    assert found == [[] if number in bad else wanted for number in range(2_500)]
    assert "3 of 2,500 tasks got an empty result (ids [7, 8, 2499]): Its data has no" in log.text
    assert "NUL" in log.text and "Secret" not in log.text


def test_only_a_few_bulk_requests_are_held_at_once(ner_onnx):
    held = Held(ner_onnx)
    request = {"tasks": [{"data": {"body": "wait"}}], "label_config": CONFIG}
    with serving(held.tagger, max_bytes=100) as client, ThreadPoolExecutor(9) as pool:
        replies = [pool.submit(client.post, "/predict", json=request) for _ in range(9)]
        first = next(as_completed(replies, 20)).result()
        held.released.set()
        assert first.status_code == 503 and "bulk" in first.json()["error"]
        assert sum(reply.result().status_code == 200 for reply in replies) == 8
        assert client.post("/predict", json=request).status_code == 200


def test_a_huge_labelling_config_is_read():
    """In quadratic time each of these would take many minutes."""
    wide = "<Text/><Labels/>" * 60_000
    deep = '<Labels toName="passage"><Label value="a"/>' * 20_000 + "</Labels>" * 20_000
    for part in (wide, deep):
        labelling = Labelling.of(CONFIG.replace("<View>", f"<View>{part}"))
        assert (labelling.field, labelling.labels["PER"]) == ("body", ("names", "Person"))


def test_health_is_answered_while_a_labelling_config_is_read(client, monkeypatch):
    def read(xml):
        statuses.append(client.get("/health", timeout=5).status_code)
        return really_read(xml)

    statuses, really_read = [], Labelling.of
    monkeypatch.setattr(Labelling, "of", read)
    client.post("/setup", json={"schema": CONFIG})
    client.post("/predict", json={"tasks": [], "label_config": CONFIG})
    assert statuses == [200, 200]


def test_no_more_work_is_done_for_a_client_that_has_hung_up(ner_onnx, log):
    held = Held(ner_onnx)
    tasks = [{"data": {"body": "wait " + "here " * 4_000}}] * 5  # each is tagged in its own call
    with serving(held.tagger, max_queue=2) as client:
        begun = send_raw(client, as_request("/predict", {"tasks": tasks, "label_config": CONFIG}))
        assert held.entered.wait(60)
        queued = send_raw(client, as_request("/tag", {"text": "Go. " * 6_000}))
        while client.post("/webhook").status_code != 503:  # until both are in the queue
            time.sleep(0.01)
        begun.close()
        queued.close()
        for _ in range(3):  # the server has seen them go by the time that it has answered these
            client.get("/health")
        held.released.set()
        assert client.post("/tag", json={"tokens": [["Go"]] * 3_000}).status_code == 200
    assert held.sizes == [1, 1, 3_000]  # the first is the server's own, at its start
    assert "failed" not in log.text


@pytest.mark.parametrize("sent", [b"", b"POST /tag HT", HALF_SENT], ids=["none", "head", "body"])
def test_a_stalled_request_is_closed(client, log, monkeypatch, sent):
    monkeypatch.setattr(connection, "_TICK", 0.02)
    with send_raw(client, sent) as raw:
        reply = raw.makefile("rb").read()
    assert reply[9:12] == (b"408" if sent else b"")
    assert ("refused with 408" in log.text) == bool(sent)


def test_a_trickle_is_closed_and_a_slow_upload_or_a_slow_model_is_not(ner_onnx, monkeypatch):
    def slowly():
        yield b'{"text": "wait"'
        for _ in range(20):
            time.sleep(0.03)
            yield b" " * 2_000
        threading.Timer(0.6, held.released.set).start()
        yield b"}"

    monkeypatch.setattr(connection, "_TICK", 0.03)
    held = Held(ner_onnx)
    with serving(held.tagger) as client:
        assert client.post("/tag", content=slowly()).status_code == 200
        with send_raw(client, HALF_SENT) as raw, pytest.raises(ConnectionError):
            for _ in range(1_000):
                raw.sendall(b" ")
                time.sleep(0.01)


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
                assert client.get("/", headers={"Host": "other.example"}).status_code == 403
                head = HALF_SENT.replace(b"Host:", b"Authorization: Bearer sesame\r\nHost:")
                stalled = send_raw(client, head)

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
            with stalled:
                assert process.wait(30) == 0
            logged = process.stdout.read()
            assert re.findall(r"refused with (\d+)", logged) == ["401"] * 3 + ["403", "408"]
            assert logged.count("\n") == 5 and not re.search("sesame|wrong|Confidential", logged)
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
        assert page.locator("mark").first.inner_text() == "Omar HaddadPER"
        assert page.locator(".token small").first.inner_text() == "B-PER"
        assert hostile in "".join(page.locator("bdi").all_inner_texts())
        assert page.locator("img").count() == 0 and page.title() == "neurotag"
        assert all(url.startswith(str(client.base_url)) for url in requests)
        page.close()


def test_redact_gives_the_key_only_when_asked(ner_run, pos_run):
    body = {"text": TEXT}
    with serving(neurotag.load(ner_run)) as client:
        plain = client.post("/redact", json=body).json()
        assert plain == {"text": "😀 [PER_1] left [LOC_1]. We met [PER_2] today."}
        key = client.post("/redact", json=body | {"key": True}).json()["key"]
        assert key == {"[PER_1]": "Omar Haddad", "[LOC_1]": "Lima", "[PER_2]": "Ada"}
        masked = client.post("/redact", json=body | {"style": "mask"}).json()["text"]
        assert masked == "😀 **** ****** left ****. We met *** today."
        coloured = client.post("/redact", json={"text": "\x1b[31mAda\x1b[0m left Lima."}).json()
        assert coloured == {"text": "\x1b[31m[PER_1]\x1b[0m left [LOC_1]."}
        refused = client.post("/redact", json={"text": [TEXT]})
        assert refused.status_code == 422 and "Omar" not in refused.text
    with serving(neurotag.load(pos_run)) as client:
        assert client.post("/redact", json=body).status_code == 422
