"""What a `Client` does over MQTT: it sends events, and follows decisions or notices."""

import asyncio
import json
import ssl
from collections import OrderedDict, defaultdict, deque
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import count
from typing import NamedTuple, Self, TypeVar
from uuid import uuid4

from ohm_stream.market import limits
from ohm_stream.market.decision import Decision, Receipt, read_receipt
from ohm_stream.market.decoding import codec
from ohm_stream.market.decoding.from_python import AnyEvent, event_json
from ohm_stream.market.errors import TO_SHORTEN, Rejected, Unusable, receipt_of
from ohm_stream.market.events import DEFAULT_MARKET
from ohm_stream.market.names import check_market
from ohm_stream.market.notice import Notice
from ohm_stream.mqtt.address import DEFAULT_BROKER, parse_brokers
from ohm_stream.mqtt.connection import Confirmation, Connection, Outcome, Session
from ohm_stream.mqtt.link import AUTO, Link
from ohm_stream.mqtt.packets import Message
from ohm_stream.mqtt.topics import DEFAULT_PREFIX, Topics
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.posix import require_posix
from ohm_stream.runtime.tasks import end, first_of, running

# Under the 1,000 messages that Mosquitto queues for a client by default.
_ROUND_EVENTS = 500
_ROUND_BYTES = 256 * 1024
_SMALLEST_PART_BYTES = 1024
_RESEND_S = (2, 3, 5, 10)
_REPEATS_REMEMBERED = 100_000


T = TypeVar("T")


class _Watched(NamedTuple):
    market: str | None
    kinds: list[str]  # the ends of its topics

    def topics(self, topics: Topics) -> list[str]:
        return [topics.full(f"{self.market or '+'}/{kind}") for kind in self.kinds]


class _Outgoing(NamedTuple):
    place: int  # among those sent
    market: str
    event_id: str
    payload: bytes


class Client:
    """`async with Client(url) as client`. It reconnects by itself.

    A call raises `TimeoutError` after `timeout_s` without progress. With None it never gives up.
    """

    def __init__(
        self,
        broker: str = DEFAULT_BROKER,
        *,
        prefix: str = DEFAULT_PREFIX,
        username: str | None = None,
        password: str | None = None,
        tls: ssl.SSLContext | None = None,
        timeout_s: float | None = 60,
        mqtt_version: str = AUTO,
    ) -> None:
        require_posix("MQTT", "go over HTTP, or ")
        name = uuid4().hex[:16]
        addresses = [each.with_a_user() for each in parse_brokers(broker, username, password, tls)]
        self._link = Link(addresses, Session(f"ohm-{name}"), mqtt_version)
        self._part_bytes = limits.MESSAGE_BYTES
        self._hang_ups = 0
        self._topics = Topics(prefix)
        self._timeout_s = timeout_s
        self._ids = (f"{name}-{number}" for number in count(1))
        self._subscriptions: dict[str, tuple[Connection, Confirmation]] = {}
        self._watchers: dict[asyncio.Queue[bytes], _Watched] = {}
        self._awaited: dict[tuple[str, str], deque[int]] = {}
        self._receipts: dict[int, Receipt] = {}
        self._progress = asyncio.Event()
        self._leaving = asyncio.Event()
        self._one_at_a_time = asyncio.Lock()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._link.run(self._on_message, self._attend))
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._leaving.set()
        await asyncio.wait([self._task], timeout=2 if self._link.is_up() else 0)
        await end(self._task)

    async def send(
        self, events: AnyEvent | Iterable[AnyEvent], *, market: str = DEFAULT_MARKET
    ) -> list[Receipt]:
        """Returns a receipt for each event, once the service has stored or rejected them all.

        `market` is for events that name none. An event without an `id` is given one.
        """
        check_market(market)
        listed = [events] if isinstance(events, Mapping | str | bytes) else events
        async with self._one_at_a_time:
            receipts = self._receipts = {}
            for events_of_round in self._rounds(listed, market):
                await self._deliver(events_of_round)
        return [receipts[place] for place in range(len(receipts))]

    async def watch(
        self, market: str | None = None, *, shadows: bool = False
    ) -> AsyncGenerator[Decision, None]:
        """Subscribe, then give the decisions that come, without repeats.

        Those published while the client is not connected are missed: the HTTP routes have all.
        """
        kinds = ["decisions", "shadows/+"] if shadows else ["decisions"]
        return self._follow(await self._watch(_Watched(market, kinds)), Decision.from_json)

    async def watch_notices(self, market: str | None = None) -> AsyncGenerator[Notice, None]:
        """As `watch`, for the notices of markets that have `confirm_within`."""
        return self._follow(await self._watch(_Watched(market, ["notices"])), Notice.from_json)

    async def _watch(self, watched: _Watched) -> asyncio.Queue[bytes]:
        if watched.market is not None:
            check_market(watched.market)
        arrived: asyncio.Queue[bytes] = asyncio.Queue()
        self._watchers[arrived], topics = watched, watched.topics(self._topics)
        async with asyncio.timeout(self._timeout_s):
            while not await self._subscribe(await self._connected(), topics, qos=1):
                pass
        return arrived

    async def _follow(
        self, arrived: asyncio.Queue[bytes], read: Callable[[bytes], T]
    ) -> AsyncGenerator[T, None]:
        seen: OrderedDict[int, None] = OrderedDict()
        try:
            while True:
                payload = await arrived.get()
                if hash(payload) in seen:
                    continue
                seen[hash(payload)] = None
                if len(seen) > _REPEATS_REMEMBERED:
                    seen.popitem(last=False)
                try:
                    message = read(payload)
                except ValueError:
                    kind = self._watchers[arrived].kinds[0]
                    log.warning(f"skipped a message on a {kind} topic that is no {kind[:-1]}")
                else:
                    yield message
        finally:
            del self._watchers[arrived]

    def _rounds(self, events: Iterable[AnyEvent], market: str) -> Iterator[list[_Outgoing]]:
        outgoing: list[_Outgoing] = []
        size = 0
        for place, given in enumerate(events):
            try:
                event = codec.decode(event_json(given))
            except Rejected as r:
                self._receipts[place] = receipt_of(r)
                continue
            event_id = event["id"] = event.get("id") or next(self._ids)
            payload = codec.encode(event)
            if len(payload) + 2 > limits.MESSAGE_BYTES:
                message = f"the event is over {limits.MESSAGE_BYTES:,} bytes: {TO_SHORTEN}"
                who = event_id, event.get("agent")
                self._receipts[place] = Receipt("rejected", *who, "limit_exceeded", message)
                continue
            if outgoing and (len(outgoing) == _ROUND_EVENTS or size + len(payload) > _ROUND_BYTES):
                yield outgoing
                outgoing, size = [], 0
            outgoing.append(_Outgoing(place, event.get("market", market), event_id, payload))
            size += len(payload)
        if outgoing:
            yield outgoing

    async def _deliver(self, outgoing: list[_Outgoing]) -> None:
        """One message a market, and no more until all are answered: no loss can reorder events."""
        self._awaited = {}
        for place, market, event_id, _ in outgoing:
            self._awaited.setdefault((market, event_id), deque()).append(place)
        try:
            while outgoing := [each for each in outgoing if each.place not in self._receipts]:
                async with asyncio.timeout(self._timeout_s):
                    await self._deliver_some(outgoing)
        except TimeoutError:
            cause = self._link.failure or "check that the service runs on this broker and prefix"
            if self._hang_ups > 1:
                cause = (
                    "the broker hangs up on these events: check its access rules and packet limit"
                )
            raise TimeoutError(f"no receipts came for {self._timeout_s:g} s: {cause}") from None

    async def _deliver_some(self, outgoing: list[_Outgoing]) -> None:
        """As many of the first as the broker takes at once."""
        for attempt in count():
            connection = await self._connected()
            unanswered = [each for each in outgoing if each.place not in self._receipts]
            if not (part := self._fitting(connection, unanswered)):
                return
            patience_s = _RESEND_S[min(attempt, len(_RESEND_S) - 1)]
            too_large = asyncio.Event()
            async with running(self._publish(connection, part, too_large)):
                receipts = self._await_receipts(part, patience_s)
                await first_of(receipts, connection.lost.wait(), too_large.wait())
            halved = sum(len(each.payload) for each in part) // 2
            if too_large.is_set():
                self._part_bytes = min(self._part_bytes, halved)
                return
            if all(each.place in self._receipts for each in part):
                self._hang_ups = 0
                self._part_bytes += self._part_bytes // 100 * (self._part_bytes < _ROUND_BYTES)
                return
            if connection.lost.is_set():
                # Under MQTT 3.1.1 a broker does not name its limit, and only hangs up. So parts
                # shrink, and grow back slowly in case the cause was another.
                self._hang_ups += 1
                if self._hang_ups > 1:
                    self._part_bytes = max(_SMALLEST_PART_BYTES, min(self._part_bytes, halved))
            elif attempt == 1:
                log.warning("no receipts yet, so resending: is the service down, or solving?")

    def _fitting(self, connection: Connection, outgoing: list[_Outgoing]) -> list[_Outgoing]:
        """Empty if the first can never be sent, which then has its receipt."""
        size = len("[]") - len(",")
        for number, (_, market, event_id, payload) in enumerate(outgoing):
            size += len(payload) + len(",")
            is_too_large = not connection.takes(self._topics.events(market), size)
            if number and (is_too_large or size > self._part_bytes):
                return outgoing[:number]
            if is_too_large:
                message = f"{connection.size_limit()}: shorten the event, or raise that limit"
                agent = json.loads(payload).get("agent")
                self._note(market, Receipt("rejected", event_id, agent, "limit_exceeded", message))
                return []
        return outgoing

    async def _publish(
        self, connection: Connection, outgoing: list[_Outgoing], too_large: asyncio.Event
    ) -> None:
        by_market: defaultdict[str, list[bytes]] = defaultdict(list)
        for _, market, _, payload in outgoing:
            by_market[market].append(payload)
        # QoS 0 is enough, since a lost receipt only causes a resend.
        topics = [self._topics.full(f"{market}/receipts") for market in by_market]
        await self._subscribe(connection, topics, qos=0)
        sent = {
            topic: connection.publish(topic, b"[" + b",".join(payloads) + b"]")
            for market, payloads in by_market.items()
            for topic in [self._topics.events(market)]
        }
        for topic, confirmation in sent.items():
            if await confirmation is Outcome.DENIED:
                raise Unusable(f"the broker denies writing {topic} ({connection.denial})")
        if any(each.result() is Outcome.TOO_LARGE for each in sent.values()):
            too_large.set()

    async def _await_receipts(self, part: list[_Outgoing], patience_s: float) -> None:
        with suppress(TimeoutError):
            for place, *_ in part:
                while place not in self._receipts:
                    self._progress.clear()
                    async with asyncio.timeout(patience_s):
                        await self._progress.wait()

    async def _connected(self) -> Connection:
        while not self._link.is_up():
            if self._link.is_refused:
                raise Unusable(self._link.failure)
            await first_of(self._link.connected(), asyncio.sleep(0.1))
        return await self._link.connected()

    async def _subscribe(self, connection: Connection, topics: list[str], qos: int) -> bool:
        for topic in topics:
            if self._subscriptions.get(topic, [None])[0] is not connection:
                self._subscriptions[topic] = connection, connection.subscribe(topic, qos)
        for topic in topics:
            if await asyncio.shield(self._subscriptions[topic][1]) is Outcome.DENIED:
                raise Unusable(f"the broker denies reading {topic} ({connection.denial})")
        return not connection.lost.is_set()

    async def _attend(self, connection: Connection) -> None:
        for watched in list(self._watchers.values()):
            with suppress(Unusable):  # `watch` reports it
                await self._subscribe(connection, watched.topics(self._topics), qos=1)
        await first_of(connection.lost.wait(), self._leaving.wait())

    def _on_message(self, connection: Connection, message: Message) -> None:
        connection.acknowledge(message.packet_id)
        market = self._topics.market_of(message.topic)
        if message.topic == self._topics.full(f"{market}/receipts"):
            self._note_receipt(market, message.payload)
            return
        kind, slash, _ = message.topic.removeprefix(self._topics.full(f"{market}/")).partition("/")
        for arrived, watched in self._watchers.items():
            if watched.market in (None, market) and kind + "/+" * bool(slash) in watched.kinds:
                arrived.put_nowait(message.payload)

    def _note_receipt(self, market: str, payload: bytes) -> None:
        # It may be someone else's, or no receipt at all.
        with suppress(ValueError, KeyError, AttributeError, TypeError, RecursionError):
            self._note(market, read_receipt(json.loads(payload)))

    def _note(self, market: str, receipt: Receipt) -> None:
        key = market, receipt.id or ""
        places = self._awaited[key]
        self._receipts[places.popleft()] = receipt
        if not places:
            del self._awaited[key]
        self._progress.set()
