"""`Service`: the live engine, in anyone's event loop."""

import ssl
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Self

from ohm_stream.access.file import AccessFile
from ohm_stream.engine.admin import commands
from ohm_stream.engine.context import DEFAULT_BACKLOG, Context, duration_us
from ohm_stream.engine.reads.paging import last_cut, notices_of_reply, pages, pages_of_reply
from ohm_stream.engine.reads.queries import Decisions, MarketSummary, Notices
from ohm_stream.market.decision import Decision, Receipt
from ohm_stream.market.decoding.from_python import AnyEvent, Mechanisms, event_json, one_or_many
from ohm_stream.market.errors import CursorCut, Rejected, Unusable
from ohm_stream.market.names import is_market_name
from ohm_stream.market.notice import Notice
from ohm_stream.market.settings import MarketSettings, parse_max_jump
from ohm_stream.mechanisms.catalog import ALONE
from ohm_stream.mqtt.link import AUTO, check_version
from ohm_stream.mqtt.presence import BrokerAccess
from ohm_stream.mqtt.topics import DEFAULT_PREFIX, Topics
from ohm_stream.runner import Runner
from ohm_stream.runtime.posix import require_posix
from ohm_stream.single_machine import EMBEDDED, OFF, SingleMachine
from ohm_stream.topology import Topology

DEFAULT_DATA = "ohm-data"


class _Answer(NamedTuple):
    receipts: list[Receipt]
    decisions: list[Decision]


class Answer(_Answer):
    """A receipt for each event, and the binding decisions that the events caused.

    In a market with `confirm_within`, `notices` has all of theirs. It is no part of the tuple,
    which programs unpack.
    """

    notices: Sequence[Notice] = ()


class Service:
    """`async with Service(folder) as service`. Entering recovers, and leaving drains.

    `broker` is "off", "embedded" or a URL. `mechanisms`, `clock`, `max_jump` and `settle` are the
    defaults for new markets. The other arguments are those of `ohm-stream serve`.
    """

    def __init__(
        self,
        data: str | PathLike[str] = DEFAULT_DATA,
        *,
        broker: str = OFF,
        mechanisms: Mechanisms = (),
        clock: str = "wall",
        prefix: str = DEFAULT_PREFIX,
        client_id: str | None = None,
        username: str | None = None,
        password: str | None = None,
        tls: ssl.SSLContext | None = None,
        mqtt_port: int = 1883,
        nats_server: str | None = None,
        cluster: str | None = None,
        shards: int | None = None,
        max_jump: str | float | None = None,
        mqtt_version: str = AUTO,
        settle: str = ALONE,
        retain: str | float | None = None,
        archive: str | PathLike[str] | None = None,
        hold_deadlines: bool = False,
        subscriber_backlog: str | float = DEFAULT_BACKLOG,
        access: str | PathLike[str] | None = None,
        require_open: bool | None = None,
    ) -> None:
        require_posix("Service")
        if clock not in ("wall", "event"):
            raise Unusable(f'clock: {clock!r} is unknown: use "wall" or "event"')
        defaults = MarketSettings.of(one_or_many(mechanisms), clock)
        try:
            defaults = defaults._replace(max_jump_us=parse_max_jump(max_jump)).settling(settle)
        except Rejected as rejection:
            raise Unusable(rejection.message) from None
        if archive is not None and retain is None:
            raise Unusable("--archive is for what --retain prunes: add --retain, or leave it out")
        context = Context(
            defaults,
            has_broker=broker != OFF,
            hold_deadlines=hold_deadlines,
            retain_us=None if retain is None else duration_us("--retain", retain),
            archive=None if archive is None else Path(archive),
            subscriber_backlog_us=duration_us("--subscriber-backlog", subscriber_backlog),
            access=None if access is None else AccessFile(Path(access)),
            require_open=access is not None if require_open is None else require_open,
        )
        for spec in defaults.mechanisms if defaults.is_alone else ():
            spec.build()  # a plug-in that cannot be set up fails now, not at the first event
        login = BrokerAccess(
            broker, Topics(prefix), client_id, username, password, tls, check_version(mqtt_version)
        )
        if cluster:
            from ohm_stream.cluster.worker import Worker

            if broker in (OFF, EMBEDDED):
                raise Unusable("--cluster needs --broker: give that NATS cluster's MQTT listener")
            topology: Topology = Worker(cluster, shards, context, login)
        elif shards is not None:
            raise Unusable("--shards is for a cluster: add --cluster, or leave it out")
        else:
            topology = SingleMachine(Path(data), context, login, mqtt_port, nats_server)
        self._runner = Runner(topology, context)

    async def __aenter__(self) -> Self:
        """Waits for a broker that answers, but goes on without one that does not."""
        await self._runner.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._runner.stop()

    @property
    def ready(self) -> bool:
        """Whether it is recovered, subscribed, and deciding whatever waits."""
        return self._runner.why_not_ready() is None

    @property
    def broker_url(self) -> str | None:
        """Without any password. The embedded broker's is known once the service has started."""
        presence = self._runner.topology.presence
        return ",".join(map(str, presence.link.addresses)) if presence else None

    async def submit(self, market: str, events: AnyEvent | Sequence[AnyEvent]) -> Answer:
        """Apply one event or a list. Returns after the commit, or raises `Unavailable`."""
        if isinstance(events, Mapping | str | bytes):
            payload = event_json(events)
        else:
            payload = b"[" + b",".join(map(event_json, events)) + b"]"
        topology = self._runner.running()
        reply = await topology.shard_with(market).submit(market, payload)
        made = pages_of_reply(topology.read, market, reply.decisions)
        answer = Answer(
            reply.receipts, [Decision.from_json(text) async for page in made for text in page]
        )
        told = notices_of_reply(topology.read, market, reply.notices or ())
        answer.notices = [Notice.from_json(text) async for page in told for text in page]
        return answer

    async def decisions(
        self, market: str, *, after: int | None = None, limit: int = 1000, shadows: bool = False
    ) -> list[Decision]:
        """The stored decisions of the next `limit` departures after the one with `seq` `after`.

        Without `after` they begin with the first that is kept. Raises `CursorCut`.
        """
        stored = await self._stored(Decisions(market, 0, limit, shadows), after)
        return [Decision.from_json(text) for text in stored]

    async def notices(
        self, market: str, *, after: int | None = None, limit: int = 1000
    ) -> list[Notice]:
        """The same for notices, after the one whose `id` is `after`. Every market has them."""
        stored = await self._stored(Notices(market, 0, limit), after)
        return [Notice.from_json(text) for text in stored]

    async def _stored(self, query: Decisions | Notices, after: int | None) -> list[str]:
        if not is_market_name(query.market):
            return []
        read, query = self._runner.running().read, replace(query, after=max(0, after or 0))
        while not (texts := [text async for page in pages(read, query) for text in page]):
            summary = await read(MarketSummary(query.market))
            if (gone := last_cut(summary, of_notices=isinstance(query, Notices))) <= query.after:
                break
            if after is not None:
                cure = f"go on from after={gone}, or leave it out"
                message = f"after: market {query.market!r} is cut up to {gone}: {cure}"
                raise CursorCut(message, gone, [query.market])
            query = replace(query, after=gone)
        return texts

    def confirm_clock(self) -> None:
        """After a jump of the wall clock: the new time is right, so let deadlines fire by it."""
        self._runner.context.clock.confirm()

    async def stopped(self) -> dict[str, str]:
        """The markets that a fault has stopped, each with its cause."""
        return await commands.stopped_markets(self._runner.running())

    async def resume(self, market: str) -> None:
        """Rebuild a stopped market from the journal. Raises `Unusable` if it is not yet mended."""
        if cause := (await commands.resume(self._runner.running(), market))["cause"]:
            raise Unusable(f"market {market!r} is still stopped: {cause}")

    async def resume_deadlines(self) -> None:
        """After a start with `hold_deadlines`: the missing events are in, so let deadlines fire."""
        await commands.release_deadlines(self._runner.running())


def runner_of(service: Service) -> Runner:
    """For the package's own use: it keeps these workings out of `Service`'s public surface."""
    return service._runner
