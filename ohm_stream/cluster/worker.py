"""One worker of a cluster: it takes its share of the shards, and runs a commit loop for each."""

import asyncio
import math
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from itertools import count
from uuid import uuid4

from ohm_stream.broker.backlogs import Backlogs
from ohm_stream.broker.stream_intake import StreamIntake
from ohm_stream.cluster import forwarding
from ohm_stream.cluster.cut_off_servers import ServerWatch, avoid_cut_off_servers
from ohm_stream.cluster.leases import Leases
from ohm_stream.cluster.store import MOST_SHARDS, Store, connected_store, nats_urls, shard_of
from ohm_stream.cluster.stream_watch import StreamWatch
from ohm_stream.engine.admin.commands import Command
from ohm_stream.engine.admin.housekeeping import housekeeping
from ohm_stream.engine.admin.operations import LiveOperations
from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.shard import HOLD_MARK, STUCK_S, Shard
from ohm_stream.engine.loop.source_watch import SourceWatch
from ohm_stream.engine.reads.queries import Markets, T
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.journal.jetstream.streams import TROUBLE
from ohm_stream.journal.protocol import Fenced, NotStored, Unreachable
from ohm_stream.journal.schema import check_sqlite
from ohm_stream.market.errors import Unavailable, Unusable
from ohm_stream.mqtt.connection import Connection
from ohm_stream.mqtt.link import VERSION_3
from ohm_stream.mqtt.packets import Message
from ohm_stream.mqtt.presence import BrokerAccess, Presence
from ohm_stream.mqtt.probe import Probe
from ohm_stream.mqtt.run_shard import running_shard
from ohm_stream.mqtt.topics import PROBE
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.tasks import end, first_of, running
from ohm_stream.topology import AnyShard, Topology

_ROUND_S = 0.8
_POLL_S = 0.25
_GRACE_S = 3
_SUCCESSORS_S = 10
_BALANCER_S = 1  # for it to see that this worker is not ready


class Worker(Topology):
    def __init__(
        self, urls: str, shards: int | None, context: Context, access: BrokerAccess
    ) -> None:
        nats_urls(urls)
        check_sqlite()
        if shards is not None and not 1 <= shards <= MOST_SHARDS:
            raise Unusable(f"--shards must be from 1 to {MOST_SHARDS}")
        self._urls = urls
        self._wanted_shards = shards
        self._context = context
        self._access = access
        self._name = uuid4().hex[:12]
        client_id = f"{access.client_id or 'ohm-stream'}-{self._name}"
        self._presence = Presence(
            access.addresses(), client_id, access.topics, persistent=False, version=VERSION_3
        )
        self.presence: Presence | None = self._presence
        # For each leased shard, its task and the signal to hand it over.
        self._leased: dict[int, tuple[asyncio.Task[None], asyncio.Event]] = {}
        self._running: dict[int, LiveOperations] = {}
        self._leaving, self._has_left = asyncio.Event(), asyncio.Event()
        self._started_us = context.clock.now_us()
        self._input_flows = asyncio.Event()
        self._surveyed_at = math.inf
        self._takes_from = -math.inf

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._taking_over = SourceWatch()
        uses_tls = "tls://" in self._urls.lower()
        tls = self._access.tls if uses_tls else None
        subject = f"$OHM.{self._access.topics.nats_name}.lookout.{self._name}"
        server_watch, link = ServerWatch(nats_urls(self._urls), tls, subject), self._presence.link
        async with (
            connected_store(
                self._urls, self._access.topics, tls, preferred=server_watch.sound_servers
            ) as store,
            self._presence.maintained(self._on_status, self._get_ready),
            running(
                server_watch.run(),
                avoid_cut_off_servers(store.nats, link, server_watch, lambda: self._surveyed_at),
            ),
        ):
            self._store: Store = store
            self._forwarder = forwarding.Forwarder(store)
            await self._forwarder.listen()
            await store.prepare(self._wanted_shards)
            await link.connected()
            await store.prepare_input()
            stream_watch = self._stream_watch = StreamWatch(store, self._context.metrics)
            await stream_watch.check_replicas()
            self._context.clock.check_against(await stream_watch.server_time_us())
            context, topics = self._context, self._access.topics
            backlogs = Backlogs(store.nats, topics, context.clock, context.subscriber_backlog_us)
            try:
                async with running(
                    self._take_part(Leases(store, self._name)),
                    stream_watch.keep_replicas(),
                    stream_watch.finish_moving(),
                    stream_watch.keep_input_flowing(self._is_in_charge),
                    backlogs.keep_bounded(self._is_in_charge),
                ):
                    yield
                    await self._leave()
            finally:
                await end(*(task for task, _ in self._leased.values()))

    def _is_in_charge(self) -> bool:
        """Of what one worker does for all."""
        return 0 in self._running

    async def _take_part(self, leases: Leases) -> None:
        async with running(self._keep_share(leases)):
            await self._leaving.wait()
        for _, hand_over in self._leased.values():
            hand_over.set()
        for task, _ in self._leased.values():
            await asyncio.wait([task])
            if not task.cancelled():
                task.result()
        with suppress(TimeoutError):
            await asyncio.wait_for(leases.leave(), 3)
        self._has_left.set()

    async def _leave(self) -> None:
        self._leaving.set()
        await self._has_left.wait()

    async def hand_over(self) -> bool:
        """It waits until others have its shards, so that the requests that it holds are quick."""

        async def all_answer() -> None:
            with suppress(Unavailable):
                await asyncio.gather(self.list_markets(Markets("", 0)), asyncio.sleep(_BALANCER_S))
                has_successors.set()

        async def none_is_left() -> None:
            with suppress(*TROUBLE):
                while await self._store.has_workers():
                    await asyncio.sleep(_POLL_S)

        await self._leave()
        has_successors = asyncio.Event()
        await first_of(all_answer(), none_is_left(), asyncio.sleep(_SUCCESSORS_S))
        return has_successors.is_set()

    async def _get_ready(self, connection: Connection) -> None:
        await connection.subscribe(self._access.topics.status, qos=0)
        await self._input_flows.wait()

    def _on_status(self, connection: Connection, message: Message) -> None:
        """Another worker's last will must not speak for the cluster."""
        if message.payload == b"offline" and self._presence.is_online:
            self._presence.announce(connection)

    async def _keep_share(self, leases: Leases) -> None:
        while True:
            with suppress(*TROUBLE):  # keep on deciding: if it is not ours, the fence says so
                await self._balance(leases)
            await asyncio.sleep(_ROUND_S)

    async def _balance(self, leases: Leases) -> None:
        for number, (task, _) in list(self._leased.items()):
            if task.done():
                del self._leased[number]
                if not task.cancelled():
                    task.result()
                await leases.give_up(number)
        numbers = list(self._leased)
        renewals = asyncio.gather(*map(leases.hold, numbers), return_exceptions=True)
        for number, held in zip(numbers, await renewals, strict=True):
            if held is False:
                log.warning("another worker has taken a shard's lease", shard=number)
                self._leased[number][0].cancel()
        share, free = await leases.survey()
        # While NATS elects a leader every lease runs out, and their holders need time to renew.
        now = asyncio.get_running_loop().time()
        if now - self._surveyed_at > _GRACE_S:
            self._takes_from = now + _GRACE_S
        self._surveyed_at, free = now, free if now >= self._takes_from else []
        kept = [signal for _, signal in self._leased.values() if not signal.is_set()]
        for hand_over in kept[share:]:
            hand_over.set()
        for number in [n for n in free if n not in self._leased][: max(0, share - len(kept))]:
            if await leases.hold(number):
                hand_over = asyncio.Event()
                self._leased[number] = asyncio.create_task(self._own(number, hand_over)), hand_over
        if len(self._running) < min(share, len(self._leased) + len(free)):
            self._taking_over.still_behind()
        else:
            self._taking_over.caught_up()
        if not share:
            self._input_flows.set()

    async def _own(self, number: int, hand_over: asyncio.Event) -> None:
        try:
            journal = await JetStreamJournal.take_over(self._store.place(number))
            shard = await Shard.recover(journal, self._context)
            # A shard that comes to this worker after the release must not be held again.
            is_released = (journal.tables.mark(HOLD_MARK) or 0) > self._started_us
            await shard.hold_deadlines(anew=self._context.hold_deadlines and not is_released)
            await self._decide(number, shard, hand_over)
        except (Fenced, NotStored, Unreachable, *TROUBLE) as error:
            log.warning("gave a shard up", shard=number, cause=str(error) or repr(error))
        except Damaged as error:
            log.error("cannot take a shard: restore a backup", shard=number, cause=str(error))
            await first_of(hand_over.wait(), asyncio.sleep(3 * STUCK_S))

    async def _decide(self, number: int, shard: Shard, hand_over: asyncio.Event) -> None:
        store, topics = self._store, self._access.topics
        names = (f"{PROBE}-{attempt}" for attempt in count())
        probe_name = next(name for name in names if shard_of(name, store.shards) == number)
        probe = Probe(self._presence.link, topics.events(probe_name), can_be_denied=False)
        intake = StreamIntake(shard, store.source(number), probe)

        async def check_input() -> None:
            await probe.catch_up()
            self._input_flows.set()

        jobs = [intake.read(), intake.release(), shard.keep_time(probe.catch_up), check_input()]
        async with (
            running_shard(shard, self._presence, topics),
            running(*jobs),
            housekeeping(shard) as operations,
            forwarding.answering(store, number, operations),
        ):
            self._running[number] = operations
            log.info("took a shard", shard=number, open_markets=len(shard.open_markets.running))
            try:
                await hand_over.wait()
            finally:
                del self._running[number]
        await intake.release_now()
        log.info("handed a shard over", shard=number)

    def shards(self) -> Collection[Shard]:
        return [operations.shard for operations in self._running.values()]

    def why_not_ready(self) -> str | None:
        if not self._store.nats.is_connected:
            return "not connected to NATS"
        now = asyncio.get_running_loop().time()
        if (silent_s := now - self._surveyed_at) > STUCK_S:
            return f"JetStream has not answered for {silent_s:.0f} s"
        if (stuck_s := self._stream_watch.source.stuck_s()) > STUCK_S:
            return f"NATS has copied no event to the input for {stuck_s:.0f} s"
        if (waited_s := self._taking_over.lag_s()) > STUCK_S:
            return f"a shard has waited {waited_s:.0f} s for this worker to take it over"
        return self._presence.why_not_ready()

    def input_lag_s(self) -> float:
        return max(self._stream_watch.source.lag_s(), self._taking_over.lag_s())

    @property
    def shard_count(self) -> int:
        return self._store.shards

    def shard_of(self, market: str) -> int:
        return shard_of(market, self._store.shards)

    async def command(self, shard: int, command: Command[T]) -> T:
        if shard in self._running:
            return await command.carry_out(self._running[shard])
        return await self._forwarder.command(shard, command)

    def shard(self, number: int) -> AnyShard:
        if number in self._running:
            return self._running[number].shard
        return forwarding.RemoteShard(self._forwarder, number)
