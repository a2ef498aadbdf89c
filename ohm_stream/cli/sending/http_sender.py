"""Posts events until each has its receipt.

`http.client` follows no redirect and asks no proxy, so the token goes only where the URL says.
"""

import json
import socket
import ssl
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from http.client import BadStatusLine, HTTPConnection, HTTPException, HTTPSConnection
from itertools import count
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

from ohm_stream.cli.output.terminal import say
from ohm_stream.cli.sending.sent_log import Outgoing
from ohm_stream.market import limits
from ohm_stream.market.decision import Receipt, read_receipt
from ohm_stream.market.errors import TO_SHORTEN, Unusable, quoted

_PAUSES_S = (0, 0.1, 0.25, 0.5, 1, 2)
# The service says 503. The others come from a proxy in front of it.
_PASSING_STATUSES = (408, 429, 502, 503, 504)
_TOO_LARGE = 413
_WHICH_URL = "give the address of the service's page, such as http://127.0.0.1:8383"


class _Answer(NamedTuple):
    status: int
    body: dict[str, Any]
    location: str | None

    def __str__(self) -> str:
        detail = self.body.get("detail")
        return f"{self.status} ({str(detail)[:300]})" if detail else str(self.status)


class HttpSender:
    """`send` raises `TimeoutError` after `timeout_s` without progress. With None it never does."""

    def __init__(
        self, url: str, token: str | None, tls: ssl.SSLContext | None, timeout_s: float | None
    ) -> None:
        self._connection, self._mount, self._url = _located(url, tls)
        self._timeout_s = timeout_s
        self._body_bytes = limits.MESSAGE_BYTES
        self._headers = {"Content-Type": "application/json"}
        if token is not None:
            if not (token and token.isascii() and token.isprintable() and " " not in token):
                raise Unusable("the write token must be one word of ASCII: check what you gave")
            self._headers["Authorization"] = f"Bearer {token}"

    def close(self) -> None:
        self._connection.close()

    def send(self, events: Sequence[Outgoing]) -> list[Receipt]:
        """A receipt for each. One post is under way at a time, so no retry can reorder events."""
        payloads: defaultdict[str, list[bytes]] = defaultdict(list)
        for event in events:
            payloads[event.market].append(event.payload)
        receipts = {market: iter([*self._deliver(market, own)]) for market, own in payloads.items()}
        return [next(receipts[event.market]) for event in events]

    def _deliver(self, market: str, payloads: list[bytes]) -> Iterator[Receipt]:
        start = 0
        while start < len(payloads):
            part = self._fitting(payloads[start : start + limits.MESSAGE_EVENTS])
            body = b"[" + b",".join(part) + b"]"
            answer = (
                self._post_patiently(market, body) if len(body) <= limits.MESSAGE_BYTES else None
            )
            if answer and answer.status != _TOO_LARGE:
                yield from self._receipts(answer, len(part))
            elif len(part) > 1:  # a proxy has a lower limit than the service
                self._body_bytes = len(body) // 2
                continue
            else:
                message = f"{self._url} takes no event of {len(body):,} bytes: {TO_SHORTEN}"
                yield Receipt("rejected", code="limit_exceeded", message=message)
            start += len(part)

    def _fitting(self, payloads: list[bytes]) -> list[bytes]:
        """At least one."""
        size = len("[]") - len(",")
        for number, payload in enumerate(payloads):
            size += len(payload) + len(",")
            if number and size > self._body_bytes:
                return payloads[:number]
        return payloads

    def _post_patiently(self, market: str, body: bytes) -> _Answer:
        give_up_at = time.monotonic() + (self._timeout_s or float("inf"))
        for attempt in count():
            try:
                answer = self._post(market, body)
                if answer.status not in _PASSING_STATUSES:
                    return answer
                trouble = f"{self._url} answers {answer}"
            except (OSError, HTTPException) as error:
                self._connection.close()
                trouble = self._passing_trouble(error)
            pause_s = _PAUSES_S[min(attempt, len(_PAUSES_S) - 1)]
            if time.monotonic() + pause_s >= give_up_at:
                break
            if attempt == 1:  # the first may only have met a connection that was idle too long
                say(f"warning: {trouble}. Trying again")
            time.sleep(pause_s)
        raise TimeoutError(f"no receipts came for {self._timeout_s:g} s: {trouble}")

    def _post(self, market: str, body: bytes) -> _Answer:
        connection = self._connection
        if connection.sock is None:
            connection.timeout = self._timeout_s
            connection.connect()
        # A server may refuse a post, and hang up, before it has read the body.
        with suppress(BrokenPipeError, ConnectionResetError):
            path = f"{self._mount}/markets/{market}/events"
            connection.request("POST", path, body, self._headers)
        response = connection.getresponse()
        text, parsed = response.read(), None
        with suppress(ValueError, RecursionError):
            parsed = json.loads(text)
        fields = parsed if isinstance(parsed, dict) else {}
        return _Answer(response.status, fields, response.getheader("Location"))

    def _passing_trouble(self, error: Exception) -> str:
        """Raises `Unusable` if trying again cannot help."""
        if isinstance(error, ssl.SSLCertVerificationError):
            cure = "check the host's name, or give its authority as --ca-file"
            raise Unusable(f"cannot trust {self._url} ({error.verify_message}): {cure}")
        if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
            cure = "check --cert-file, or write http:// if no proxy adds TLS to the service"
            raise Unusable(f"TLS with {self._url} failed ({error.reason}): {cure}")
        if isinstance(error, socket.gaierror) and error.errno != socket.EAI_AGAIN:
            raise Unusable(f"cannot find the host of {self._url}: check the spelling")
        if isinstance(error, BadStatusLine) and not isinstance(error, ConnectionError):
            raise Unusable(f"{self._url} does not speak HTTP: {_WHICH_URL}")
        if isinstance(error, ConnectionRefusedError):
            return f"{self._url} refuses the connection: check that the service runs there"
        if isinstance(error, TimeoutError):
            return f"{self._url} does not answer"
        cause = getattr(error, "strerror", None) or "it was closed"
        return f"the connection to {self._url} failed ({cause})"

    def _receipts(self, answer: _Answer, events: int) -> list[Receipt]:
        with suppress(KeyError, TypeError, AttributeError):
            receipts = [*map(read_receipt, answer.body["receipts"])]
            if len(receipts) == 1 and receipts[0].code:  # it may stand for the whole post
                return receipts * events
            if len(receipts) == events:
                return receipts
        raise Unusable(f"{self._url} answers {answer}{self._cure(answer)}")

    def _cure(self, answer: _Answer) -> str:
        if answer.status == 401 and "Authorization" in self._headers:
            return ". It does not know this token: give the service's own as --write-token-file"
        if answer.status in (401, 403):
            return ". Give the service's write token as --write-token-file"
        if answer.location:
            return (
                f", which redirects to {quoted(answer.location)}. No redirect is followed: "
                "if you trust that address, give it as --http"
            )
        if answer.status >= 500:
            return ". Once that is mended, send the whole log again"
        return f", and gives no receipts: {_WHICH_URL}"


def _located(url: str, tls: ssl.SSLContext | None) -> tuple[HTTPConnection, str, str]:
    """A connection, not yet open, the path at which the app is mounted, and a URL to show."""
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme not in ("http", "https") or not parts.hostname or "@" in url or parts.query:
            raise ValueError
        host, mount = parts.hostname.encode("idna").decode(), quote(parts.path.rstrip("/"), "/%")
        if parts.scheme == "https":
            connection: HTTPConnection = HTTPSConnection(host, parts.port or 443, context=tls)
        elif tls:
            raise Unusable("TLS is set up, but http:// does not use it: write https://")
        else:
            connection = HTTPConnection(host, parts.port or 80)
    except (ValueError, HTTPException):
        # The URL is not repeated, because it may hold a secret.
        raise Unusable(
            "cannot use the service's URL: write http://HOST:PORT or https://HOST/PATH, "
            "and give any token as --write-token-file"
        ) from None
    return connection, mount, f"{parts.scheme}://{parts.netloc}{mount}"
