"""Posts events until each has its receipt.

`http.client` follows no redirect and asks no proxy, so the token goes only where the URL says. It
also reads a refusal that comes before the whole body is sent.
"""

import json
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection

from ohm_stream.client.endpoint import WHICH_URL, Endpoint, Response
from ohm_stream.client.retries import PASSING_STATUSES, Retries
from ohm_stream.market import limits
from ohm_stream.market.decision import Receipt, read_receipt
from ohm_stream.market.errors import TO_SHORTEN, Unusable

_TOO_LARGE = 413


class HttpSender:
    """`send` raises `TimeoutError` after `timeout_s` without progress. With None it never does."""

    def __init__(self, endpoint: Endpoint, timeout_s: float | None) -> None:
        self._endpoint, self._timeout_s = endpoint, timeout_s
        host, port = endpoint.host, endpoint.port
        self._connection = (
            HTTPSConnection(host, port, timeout=timeout_s, context=endpoint.tls)
            if endpoint.has_tls
            else HTTPConnection(host, port, timeout_s)
        )
        self._body_bytes = limits.MESSAGE_BYTES
        self._headers = endpoint.headers | {"Content-Type": "application/json"}
        self._is_abandoned = False

    def close(self) -> None:
        self._connection.close()

    def abandon(self) -> None:
        """From another thread. A `send` that is under way starts no further post."""
        self._is_abandoned = True

    def send(self, events: Sequence[tuple[str, bytes]]) -> list[Receipt]:
        """A receipt for each pair of a market and an event, which must have an `id`.

        One post is under way at a time, so no retry can reorder events.
        """
        payloads: defaultdict[str, list[bytes]] = defaultdict(list)
        for market, payload in events:
            payloads[market].append(payload)
        receipts = {market: iter([*self._deliver(market, own)]) for market, own in payloads.items()}
        return [next(receipts[market]) for market, _ in events]

    def _deliver(self, market: str, payloads: list[bytes]) -> Iterator[Receipt]:
        start = 0
        while start < len(payloads):
            part = self._fitting(payloads[start : start + limits.MESSAGE_EVENTS])
            body = b"[" + b",".join(part) + b"]"
            answer = (
                self._post_patiently(market, body) if len(body) <= limits.MESSAGE_BYTES else None
            )
            if answer and answer.status != _TOO_LARGE:
                yield from self._receipts(answer, market, len(part))
            elif len(part) > 1:  # a proxy has a lower limit than the service
                self._body_bytes = len(body) // 2
                continue
            else:
                trouble = f"{self._endpoint.url} takes no event of {len(body):,} bytes"
                event, message = json.loads(part[0]), f"{trouble}: {TO_SHORTEN}"
                yield Receipt(
                    "rejected", event["id"], event.get("agent"), "limit_exceeded", message
                )
            start += len(part)

    def _fitting(self, payloads: list[bytes]) -> list[bytes]:
        """At least one."""
        size = len("[]") - len(",")
        for number, payload in enumerate(payloads):
            size += len(payload) + len(",")
            if number and size > self._body_bytes:
                return payloads[:number]
        return payloads

    def _post_patiently(self, market: str, body: bytes) -> Response:
        retries = Retries(self._endpoint, self._timeout_s, "receipts")
        while not self._is_abandoned:
            try:
                answer = self._post(market, body)
            except (OSError, HTTPException) as error:
                self.close()
                time.sleep(retries.after_error(error))
            else:
                if answer.status not in PASSING_STATUSES:
                    return answer
                time.sleep(retries.after_response(answer))
        self.close()
        raise Unusable("the sending was cancelled")

    def _post(self, market: str, body: bytes) -> Response:
        connection = self._connection
        if connection.sock is None:
            connection.connect()
        # A server may refuse a post, and hang up, before it has read the body.
        with suppress(BrokenPipeError, ConnectionResetError):
            path = f"{self._endpoint.mount}/markets/{market}/events"
            connection.request("POST", path, body, self._headers)
        response = connection.getresponse()
        return Response.of(response.status, response.read(), response.getheader)

    def _receipts(self, answer: Response, market: str, events: int) -> list[Receipt]:
        with suppress(KeyError, TypeError, AttributeError):
            receipts = [*map(read_receipt, answer.body["receipts"])]
            if len(receipts) == 1 and receipts[0].code:  # it may stand for the whole post
                return receipts * events
            if len(receipts) == events:
                return receipts
        cure = f", and gives no receipts: {WHICH_URL}"
        if answer.status >= 500:
            cure = ". Once that is mended, send the whole log again"
        raise self._endpoint.refusal(answer, f"write to the market {market}", cure)
