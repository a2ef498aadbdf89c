"""HTTP by httptools, which is quick, with the limits that uvicorn leaves out."""

import asyncio
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_HEAD_BYTES = 64 * 1024
# A request must be whole within this, unless its body goes on coming at so many bytes in as long.
REQUEST_S = 20
_LEAST_BODY_BYTES = 64 * 1024
_TIMED_OUT = b"HTTP/1.1 408 Request Timeout\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"


class HttpProtocol(HttpToolsProtocol):
    """It limits a request's head and its time, and keeps the body of one that offers an upgrade."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.parser = _DecliningUpgrades(self)  # type: ignore[assignment]
        # Read since the parser last got to a body's bytes or to a request's end.
        self._head_bytes = 0
        self._is_between_requests = False
        # While a request is on its way: the timer, and the body's bytes since it was set.
        self._timer: asyncio.TimerHandle | None = None
        self._body_bytes = 0

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._start_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._head_bytes += len(data)
        self._is_between_requests = False
        super().data_received(data)
        if self._head_bytes > _HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response("The request's headers are too large.")
        elif not (self._is_between_requests or self._timer):
            self._start_timer()

    def on_message_begin(self) -> None:
        self._is_between_requests = False
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        self._body_bytes += len(body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if not self.parser.should_upgrade():
            self._is_between_requests = True
            self._stop_timer()
            cycle = self.cycle
            super().on_message_complete()
            if cycle.response_complete:  # it was refused early, so uvicorn has no timer left
                self._start_timer()

    def _start_timer(self) -> None:
        self._body_bytes = 0
        self._timer = self.loop.call_later(REQUEST_S, self._give_up_if_stalled)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _give_up_if_stalled(self) -> None:
        cycle = self.cycle
        is_answering = self.pipeline or (cycle and not (cycle.more_body or cycle.response_complete))
        if is_answering or self._body_bytes >= _LEAST_BODY_BYTES:
            self._start_timer()
        elif not self.transport.is_closing():
            is_answered = cycle and cycle.more_body and cycle.response_started
            if not is_answered and (self._head_bytes or (cycle and cycle.more_body)):
                self.transport.write(_TIMED_OUT)
            self.transport.close()


class _DecliningUpgrades:
    """httptools stops at an offer such as `Upgrade: h2c`, which Java's client makes by default.

    The request is then parsed again without the offer.
    """

    def __init__(self, protocol: HttpProtocol) -> None:
        self._protocol = protocol
        self._renew()

    def _renew(self) -> None:
        parser = self._parser = httptools.HttpRequestParser(self._protocol)
        parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does

    def __getattr__(self, name: str) -> Any:
        return getattr(self._parser, name)

    def feed_data(self, data: bytes) -> None:
        while True:
            try:
                return self._parser.feed_data(data)
            except httptools.HttpParserUpgrade as upgrade:
                data = self._head_without_the_offer() + data[upgrade.args[0] :]
                self._renew()

    def _head_without_the_offer(self) -> bytes:
        method, version = self._parser.get_method(), self._parser.get_http_version()
        if method == b"CONNECT":  # which is an offer by itself
            raise httptools.HttpParserError
        lines = [b"%s %s HTTP/%s" % (method, self._protocol.url, version.encode())]
        lines += [b": ".join(pair) for pair in self._protocol.headers if pair[0] != b"upgrade"]
        return b"\r\n".join([*lines, b"", b""])
