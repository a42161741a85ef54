"""A chat server on loopback, whose replies a test decides."""

import json
import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from support import NAMES

TYPE_OF = {name: kind for kind, names in NAMES.items() for name in names}


class Response(NamedTuple):
    body: object
    status: int = 200
    headers: tuple = ()


def completion(content, finish_reason="stop", **message):
    choice = {"message": {"content": content, **message}, "finish_reason": finish_reason}
    return Response({"choices": [choice], "usage": {"prompt_tokens": 100, "completion_tokens": 7}})


def listing(*mentions):
    return json.dumps({"spans": [{"text": text, "type": kind} for text, kind in mentions]})


def error(status, message, *headers):
    return Response({"error": {"message": message}}, status, headers)


def right_reply(passage):
    """List the names of the toy sentences."""
    found = re.findall("|".join(TYPE_OF), passage)
    return completion(listing(*((name, TYPE_OF[name]) for name in found)))


class Request(NamedTuple):
    body: dict
    headers: object
    time: float

    @property
    def passage(self):
        return self.body["messages"][-1]["content"]


class ChatServer(ThreadingHTTPServer):
    """`reply` gives the Response to a request, or None for the right one."""

    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/v1"
        self.requests, self.reply = [], lambda request: None

    @property
    def passages(self):
        return [request.passage for request in self.requests]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        request = Request(body, self.headers, time.monotonic())
        self.server.requests.append(request)
        response = self.server.reply(request) or right_reply(request.passage)
        if self.path != "/v1/chat/completions":
            response = error(404, "no such route")
        if response.status is None:  # the connection is dropped
            return
        content = response.body if isinstance(response.body, str) else json.dumps(response.body)
        self.send_response(response.status)
        for header in ("Content-Type", "application/json"), *response.headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(content.encode())

    def log_message(self, *arguments):
        pass


@contextmanager
def running_chat_server():
    with ChatServer() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
