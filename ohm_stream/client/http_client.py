"""What a `Client` does over HTTP."""

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeVar
from uuid import uuid4

from ohm_stream.client.endpoint import Endpoint
from ohm_stream.client.http_sender import HttpSender
from ohm_stream.client.watch import Watch
from ohm_stream.market.decision import Receipt
from ohm_stream.market.decoding import codec
from ohm_stream.market.decoding.from_python import AnyEvent, event_json
from ohm_stream.market.errors import Rejected, receipt_of
from ohm_stream.market.names import check_market
from ohm_stream.market.notice import Notice
from ohm_stream.runtime.threads import Threads

if TYPE_CHECKING:
    from ohm_stream.client.feed_stream import Feed

T = TypeVar("T")


class HttpClient:
    def __init__(self, endpoint: Endpoint, timeout_s: float | None) -> None:
        self._endpoint, self._timeout_s = endpoint, timeout_s
        self._sender: HttpSender | None = None  # while no call uses it
        self._threads = Threads()
        self._one_at_a_time = asyncio.Lock()
        self._feeds: set[Feed] = set()

    async def __aenter__(self) -> None:
        """It connects when it is first used."""

    async def __aexit__(self, *exception: object) -> None:
        if self._sender:
            self._sender.close()
        for feed in [*self._feeds]:
            await self._close(feed)

    async def send(self, events: AnyEvent | Iterable[AnyEvent], *, market: str) -> list[Receipt]:
        check_market(market)
        outgoing: list[tuple[str, bytes]] = []
        refusals: list[Receipt | None] = []
        for given in [events] if isinstance(events, Mapping | str | bytes) else events:
            try:
                event = codec.decode(event_json(given))
            except Rejected as rejection:
                refusals.append(receipt_of(rejection))
            else:
                event.setdefault("id", uuid4().hex)
                outgoing.append((event.get("market", market), codec.encode(event)))
                refusals.append(None)
        receipts = iter(await self._post(outgoing))
        return [refusal or next(receipts) for refusal in refusals]

    async def _post(self, outgoing: list[tuple[str, bytes]]) -> list[Receipt]:
        async with self._one_at_a_time:
            sender, self._sender = self._sender or HttpSender(self._endpoint, self._timeout_s), None
            try:
                receipts = await self._threads.start(partial(sender.send, outgoing))
            except asyncio.CancelledError:
                sender.abandon()
                raise
            except Exception:
                sender.close()
                raise
            self._sender = sender
            return receipts

    async def follow(
        self, market: str | None, after: str | None, parts_of: Callable[[Notice], Sequence[T]]
    ) -> Watch[T]:
        from ohm_stream.client.feed_stream import Feed

        if market is not None:
            check_market(market)
        self._feeds.add(feed := Feed(self._endpoint, market, after))

        async def read() -> tuple[str, Sequence[T]]:
            cursor, notice = await feed.next()
            return cursor, parts_of(notice) if notice else ()

        try:
            return Watch(read, partial(self._close, feed), await feed.open(self._timeout_s))
        except BaseException:
            await self._close(feed)
            raise

    async def _close(self, feed: "Feed") -> None:
        self._feeds.discard(feed)
        await feed.aclose()
