"""HTTP by httptools, which is quick, with two things that uvicorn does only under h11."""

from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_HEAD_BYTES = 64 * 1024


class HttpProtocol(HttpToolsProtocol):
    """It limits a request's head, and keeps the body of one that offers an upgrade."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.parser = _DecliningUpgrades(self)  # type: ignore[assignment]
        # Read since the parser last got to a body's bytes or to a request's end.
        self._head_bytes = 0

    def data_received(self, data: bytes) -> None:
        self._head_bytes += len(data)
        super().data_received(data)
        if self._head_bytes > _HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response("The request's headers are too large.")

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if not self.parser.should_upgrade():
            super().on_message_complete()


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
