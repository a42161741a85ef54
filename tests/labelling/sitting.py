"""Run `neurotag label` in a thread, and answer it."""

import json
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from neurotag.cli.main import main
from neurotag.deploy.server import listen
from neurotag.errors import NeurotagError
from neurotag.labelling.learners import Learner
from neurotag.labelling.worker import Models


class InThisProcess:
    """Stands in for the worker's process, which would take seconds to import torch."""

    def __init__(self, seed, threads):
        self._models, self._lock = Models(seed), threading.Lock()

    def call(self, method, *arguments):
        with self._lock:
            if self._models is None:
                raise NeurotagError("It has been stopped.")
            return method(self._models, *arguments)

    def stop(self):
        with self._lock:
            self._models = None


class Client:
    def __init__(self, address):
        self.address = address

    def __call__(self, route, body=None, status=200, **headers):
        content = None if body is None else json.dumps(body).encode()
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        try:
            reply = urlopen(Request(f"{self.address}/{route}", content, named), timeout=120)
        except HTTPError as error:
            reply = error
        with reply:
            found = json.load(reply)
        assert reply.status == status, found
        return found

    def answer(self, shown, *spans, status=200, **more):
        listed = [{"type": kind, "start_char": a, "end_char": b} for kind, a, b in spans]
        return self("answer", {"id": shown["id"], "spans": listed, **more}, status)

    def settle(self):
        while (status := self("status"))["busy"]:
            time.sleep(0.05)
        return status


@contextmanager
def sitting(*settings, learns=False):
    """Give a client of the command. Its model, which is most of the work, runs if it `learns`."""
    servers, build = [], listen.build_server
    with (
        mock.patch.object(listen, "build_server", lambda a: servers.append(build(a)) or servers[0]),
        mock.patch("neurotag.cli.label.Worker", InThisProcess),
        mock.patch.object(Learner, "start", Learner.start if learns else Learner.stop),
    ):
        command = threading.Thread(target=main, args=(["label", "port=0", *settings],))
        command.start()
        while not (servers and servers[0].started):
            assert command.is_alive()
            time.sleep(0.02)
        try:
            yield Client(f"http://127.0.0.1:{servers[0].servers[0].sockets[0].getsockname()[1]}")
        finally:
            servers[0].should_exit = True
            command.join()


def triples(spans):
    return [(span["type"], span["start_char"], span["end_char"]) for span in spans]


def saved(name="labels.jsonl"):
    """Give each record's text, with the type and the words of each of its spans."""
    found = map(json.loads, Path(name).read_bytes().splitlines())
    return [(r["text"], [(t, r["text"][a:b]) for t, a, b in triples(r["spans"])]) for r in found]
