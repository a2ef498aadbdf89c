"""A webhook's receiver on loopback. It checks signatures with the specification's own library."""

import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from standardwebhooks import Webhook, WebhookVerificationError

from tests.support.hosting import SECRET
from tests.support.processes import free_port, until


class Post(NamedTuple):
    path: str
    headers: dict
    body: bytes
    status: int
    at: float

    @property
    def key(self):
        notice = json.loads(self.body)
        return notice["market"], notice["id"]


class Receiver(ThreadingHTTPServer):
    """`answer` gets a notice, and gives a status, or a status and headers. It may block."""

    request_queue_size = 128

    def __init__(self, answer=lambda notice: 204, *, secret=SECRET, tls=None, port=None):
        super().__init__(("127.0.0.1", port or free_port()), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}/swaps"
        self.answer, self.secret = answer, secret
        self.posts = []
        self.ended = threading.Event()

    def hang(self, notice):
        self.ended.wait()
        return 500

    def taken(self):
        """The market and the id of each post that got a 2xx."""
        return [post.key for post in list(self.posts) if post.status < 300]

    def ids(self, market):
        return [notice_id for name, notice_id in self.taken() if name == market]

    def wait_for(self, *keys):
        until(lambda: set(keys) <= set(self.taken()), why=lambda: self.taken()[-20:])

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.ended.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        with suppress(OSError):  # the service was killed, or has given up
            super().handle()

    def do_POST(self):
        body, at = self.rfile.read(int(self.headers["Content-Length"])), time.monotonic()
        headers = {name.lower(): value for name, value in self.headers.items()}
        try:
            answer = self.server.answer(Webhook(self.server.secret).verify(body, headers))
        except WebhookVerificationError:
            answer = 401
        status, more = answer if isinstance(answer, tuple) else (answer, {})
        self.server.posts.append(Post(self.path, headers, body, status, at))
        self.send_response(status)
        for name, value in ({"Content-Length": "0"} | more).items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *arguments):
        pass
