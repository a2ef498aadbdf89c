"""One seeded run of the real commit loop, intake, outbox and recovery on the fakes."""

import asyncio
import json
import logging
import math
import random
from collections import Counter
from contextlib import suppress
from unittest.mock import patch

from ohm_stream import Decision, Notice, replay
from ohm_stream.engine.admin import pruning
from ohm_stream.engine.admin.cutting import Cutter
from ohm_stream.engine.admin.exporting import exported_runs
from ohm_stream.engine.clock import Clock
from ohm_stream.engine.context import Context
from ohm_stream.engine.loop import batch, live_market
from ohm_stream.engine.loop.apply_event import Applier
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.outlets import fair_order
from ohm_stream.engine.recovery import poison_messages
from ohm_stream.engine.recovery.repair import Repairer
from ohm_stream.engine.recovery.verify import difference_in
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.leftovers import Removal
from ohm_stream.journal.notices import page_of_notices
from ohm_stream.journal.protocol import Unreachable
from ohm_stream.market.notice import id_of
from ohm_stream.market.rounds import parts
from ohm_stream.market.settings import MarketSettings
from ohm_stream.mqtt import publisher
from ohm_stream.mqtt.address import Address
from ohm_stream.mqtt.presence import Presence
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.tasks import first_of
from ohm_stream.single_machine import on_outside_broker
from tests.simulation.fakes import FATAL, Broker, Disk, Life, Solvers, Threads, VirtualLoop
from tests.support import reference
from tests.support.board_markets import KINDS, random_board_log
from tests.support.markets import arrival, departure, random_log, untidy
from tests.support.solving import with_rounds
from tests.support.swap_markets import half_swaps, random_swap_log, withdraw

START_S = 1_800_000_000
YEAR_S = 365 * 86_400


def recorded_market(rng):
    """On the event clock, with late events, ticks, reranks, a departure that is too early, and
    names as people paste them."""
    mechanisms = rng.sample([m for m in reference.MECHANISMS if "scheduled" not in m], 2)
    opening = {"type": "open", "clock": "event", "mechanism": mechanisms[0]}
    events = [opening | {"shadows": mechanisms[1:]}, departure("a1"), *random_log(rng, 8)]
    events.insert(rng.randrange(2, len(events)), withdraw(f"a{rng.randrange(8)}"))
    return [(n * rng.random() / 8, untidy(event, rng)) for n, event in enumerate(events)]


def swap_market(rng):
    """It settles together or at once, with every new field, and with events that it refuses."""
    events = with_rounds(random_swap_log(rng, 8), rng)
    return [(n * rng.random() / 8, event) for n, event in enumerate(events)]


def board_market(rng):
    """With a line, ttc-chain, calendars or, most often, proposals."""
    events = random_board_log(rng, 6, rng.choice([*KINDS, *["proposals", "both"] * 3]))
    events = with_rounds(events, rng)
    return [(n * rng.random() / 8, event) for n, event in enumerate(events)]


def forgetful_market(rng):
    """A board that is told to forget as it goes. No name comes again once it is forgotten."""
    events, now = [], 0
    for event in random_board_log(rng, 6, rng.choice(["proposals", "both"]), odds={"one": 0})[:-1]:
        now = max(now, event.get("at", 0))
        if event.get("id") not in {earlier.get("id", "") for earlier in events}:
            events.append(event | {"at": now})
            if rng.random() < 0.2:
                events.append({"type": "forget", "before": max(1, now - rng.choice([0, 1, 4]))})
    return [(n * rng.random() / 8, event) for n, event in enumerate(events)]


def wall_market(rng):
    """Only deadlines and lapses make anyone leave, so a tick ahead of the backlog would show."""
    lapsing = {"settle": rng.choice(["together", "at-once"]), "confirm_within": "0.7s"}
    keeping = lapsing | {"keep": "1s"}
    timed = [(0, {"type": "open"} | rng.choice([{}, {"settle": "together"}, lapsing, keeping]))]
    for k, at in enumerate(sorted(rng.uniform(0, 4) for _ in range(8))):
        times = {"at": START_S + at, "departs_at": START_S + at + rng.uniform(0.01, 2)}
        timed.append((at, arrival(f"w{k}", [f"w{j}" for j in rng.sample(range(8), 4)], **times)))
    return timed


class World:
    def __init__(self, rng, shard_type):
        self.rng, self.shard_type = rng, shard_type
        self.disk, self.broker = (
            Disk(is_failing=rng.random() < 0.5),
            Broker(self.hear, rng.choice(["mqtt", "rabbitmq", "aedes"])),
        )
        self.heard, self.faults, self.sent = [], [], []
        self.last_heard = Counter()
        self.notices = {}  # in the order in which each was first heard
        self.clock_error_s, self.set_aside = 0, set()
        self.is_poisoned = rng.random() < 0.3
        self.prunes = rng.random() < 0.5
        self.stopped = self.pruned = ()
        self.erased = 0  # decisions, by cuts
        self.slowness = rng.choice([0, 0.05, 0.3])
        self.risk, self.crashes = rng.choice([0.005, 0.02, 0.08]), 0

    def hear(self, topic, text):
        if "/decisions" in topic or "/shadows/" in topic:
            self.heard.append(text)
            d = Decision.from_json(text)
            if d.seq > self.last_heard[topic] + 1:
                self.faults.append(f"published ahead of its market's earlier ones: {text}")
            self.last_heard[topic] = max(d.seq, self.last_heard[topic])
            if text not in self.disk.decisions_of(d.market):
                self.faults.append(f"published before it was stored: {text}")
        elif topic.endswith("/notices"):
            self.notices[text] = None
            if not self.disk.has_notice(Notice.from_json(text)):
                self.faults.append(f"published before it was stored: {text}")
        elif '"set_aside"' in text:
            self.set_aside.add(json.loads(text).get("id"))

    async def produce(self, market, timed, *, resends):
        loop = asyncio.get_running_loop()
        for number, (at, event) in enumerate(timed):
            await asyncio.sleep(at - loop.time())
            self.sent.append(event := event | {"market": market})
            payload = json.dumps({"id": number} | event if resends else event).encode()
            for _ in range(1 + (resends and self.rng.random() < 0.2)):
                self.broker.accept(f"ohm/{market}/events", payload)

    def slowed(self, apply):
        """A turn may take long, before or after it has moved its market."""

        def dawdle():
            if self.rng.random() < self.slowness / 2:
                self.threads.nap(self.rng.choice([0.02, 0.3, 1]))

        def slow_apply(applier, turn):
            dawdle()
            apply(applier, turn)
            dawdle()

        return slow_apply

    async def serve(self, life):
        topics = Topics()
        shared = {"clock": self.clock, "threads": self.threads, "solvers": Solvers(self.threads)}
        context = Context(MarketSettings(), True, **shared)
        try:
            shard = await self.shard_type.recover(self.disk.opened_by(life), context)
        except Damaged:
            self.disk.restore()
            shard = await self.shard_type.recover(self.disk, context)
        self.shard = shard
        addresses, connect = [Address("mqtt", "fake", 1)], self.broker.connector(life)
        presence = Presence(addresses, "service", topics, persistent=True, connect=connect)
        async with on_outside_broker(shard, presence, topics):
            pruner = self.keep_pruning(shard) if self.prunes else asyncio.Future()
            await first_of(pruner, Cutter(shard).run(), self.keep_removing(shard))

    async def keep_removing(self, shard):
        async def step():
            removal = Removal(self.disk.tables)
            for _ in range(self.rng.choice([1, 5, 100])):
                removal.remove_some(self.rng.choice([1, 1 << 20]))

        while True:
            await asyncio.sleep(self.rng.uniform(0, 2))
            with suppress(Damaged):
                await shard.between_batches(step)

    async def keep_pruning(self, shard):
        """Whatever has closed, as soon as it may go."""
        while True:
            await asyncio.sleep(self.rng.uniform(0, 1))
            with suppress(Damaged, Unreachable):
                await pruning.prune(
                    self.disk, shard, ["recorded", "swaps", "board"], shard.forget, 0
                )

    def present_risk(self):
        """A third death alone would rightly set an innocent message aside."""
        deaths = (self.disk.marks.get(poison_messages.MARK) or {}).values()
        return 0 if any(n >= poison_messages.DEATHS_ALLOWED - 1 for n in deaths) else self.risk

    async def disturb(self):
        """The wall clock is wrong for a while, and perhaps a message comes that kills."""
        await asyncio.sleep(self.rng.uniform(0, 3))
        self.clock_error_s = self.rng.choice([0, YEAR_S, -YEAR_S])
        await asyncio.sleep(self.rng.uniform(0, 2))
        self.clock_error_s = 0
        if self.is_poisoned:
            fatal = arrival(FATAL, id="fatal")
            self.broker.accept("ohm/recorded-2/events", json.dumps(fatal).encode())

    def is_at_rest(self):
        broker, outbox = self.broker, self.shard.outbox
        is_waiting = broker.queued or broker.in_flight or outbox.unsent() or len(self.shard.inbox)
        is_waiting = is_waiting or self.shard.lanes.of
        running = self.shard.open_markets.running
        is_waiting = is_waiting or "forgetful" in running.keys() & self.shard.awaited_cuts.markets
        wall = running.get("wall")
        return not is_waiting and not (wall and wall.driver.state.next_deadline_us())

    async def supervise(self):
        while True:
            life = Life(self.rng, self.present_risk)
            self.threads = Threads(self.rng)
            serving = asyncio.create_task(self.serve(life))
            try:
                await first_of(life.over.wait(), asyncio.shield(serving))
            finally:
                self.threads.end()
            serving.cancel()
            with suppress(asyncio.CancelledError):
                await serving
            self.crashes += 1
            self.check_swaps_are_whole()
            await asyncio.sleep(self.rng.choice([0, 0.1, 1]))

    def check_swaps_are_whole(self):
        for market in "swaps", "board", "forgetful", "wall":
            stored = self.disk.decisions_of(market)
            self.faults[:0] = [f"half a swap is stored: {d}" for d in half_swaps(stored)]

    async def play(self):
        await asyncio.gather(
            self.disturb(),
            self.produce("recorded", recorded_market(self.rng), resends=self.rng.random() < 0.5),
            self.produce("swaps", swap_market(self.rng), resends=False),
            self.produce("board", board_market(self.rng), resends=False),
            self.produce("forgetful", forgetful_market(self.rng), resends=False),
            self.produce("wall", wall_market(self.rng), resends=self.rng.random() < 0.5),
        )
        await asyncio.sleep(4)
        self.risk = 0
        looks_at_rest = 0
        for _ in range(2000):
            await asyncio.sleep(1.01)
            looks_at_rest = looks_at_rest + 1 if hasattr(self, "shard") and self.is_at_rest() else 0
            if looks_at_rest == 2:  # one is not enough: a lane ends just before its last commit
                return

    async def run(self):
        now = asyncio.get_running_loop().time
        self.clock = Clock(
            lambda: int((START_S + now() + self.clock_error_s) * 1e6), lambda: int(now() * 1e6)
        )
        with patch.object(Applier, "apply", self.slowed(Applier.apply)):
            await first_of(self.supervise(), self.play())
        assert not self.faults, self.faults[0]
        self.check_journal()
        runs = [run for commit in self.disk.commits for run in commit.runs]
        journal = [line for run in runs for line in run.lines.encode().splitlines()]
        self.check(journal)
        self.check_notices(journal)

    def check_journal(self):
        """Each market is as it was stored, or is pruned, or is known to be beyond repair."""
        tables, repairer = self.disk.tables, Repairer(self.disk.tables)
        if self.disk.was_damaged:  # in a place that nobody has read since, perhaps
            repairer.repair()
        removal = Removal(tables)
        while removal.remove_some():
            pass
        self.stopped, self.pruned = set(self.shard.open_markets.stopped), tables.pruned_names()
        assert self.disk.was_damaged or not self.stopped, "a market has stopped for no reason"
        assert self.stopped <= set(repairer.lost), "a market that could be rebuilt has stopped"
        assert self.pruned == sorted(m for commit in self.disk.commits for m in commit.pruned)
        for market in sorted({run.market for each in self.disk.commits for run in each.runs}):
            if market in self.pruned:
                assert not tables.rows("SELECT 1 FROM events WHERE market = ?", market)
            elif market not in repairer.lost:
                cut = tables.market(market).cut
                stored = [*tables.decisions_between(market, cut.departures, 10**6)]
                kept = self.disk.decisions_of(market)[cut.departures :]
                assert stored == kept, "the journal has changed"
                if cut.before_us:
                    self.check_cut(tables.market(market), kept)

    def check_cut(self, row, kept):
        tables = self.disk.tables
        self.erased += row.cut.departures
        tables.rows("DELETE FROM snapshots WHERE length(blob) = 40")  # the disk has spoilt those
        log = "".join(run.lines for run in exported_runs(tables, row.name)).splitlines()
        assert [d.to_json() for d in replay(log)] == kept, "the export replays otherwise"
        assert (difference := difference_in(tables, row, int)) is None, difference
        names = {
            name for (name,) in tables.rows("SELECT name FROM agents WHERE market = ?", row.name)
        }
        left = map(Decision.from_json, self.disk.decisions_of(row.name))
        assert not names & {d.agent for d in left if d.at_us < row.cut.before_us}, "some are kept"

    def without_faults(self, **options):
        """Nor does it forget. The service goes on firing deadlines after the last event."""
        later = {"type": "tick", "market": "wall", "at": START_S + YEAR_S}
        sent = [event for event in self.sent if event["type"] != "forget"]
        return replay([*sent, later], on_rejected=lambda _: None, **options)

    def check(self, journal):
        assert not (self.broker.queued or self.broker.in_flight), "some are never acknowledged"
        assert not self.disk.tables.parked(), "some stay parked"
        made = [Decision.from_json(text) for text in set(self.heard)]
        for field in ("agent", "owner", "seq"):
            keys = [(d.market, d.mechanism, getattr(d, field)) for d in made if getattr(d, field)]
            assert len(set(keys)) == len(keys), f"two decisions have the same {field}"
        assert set(made) == set(replay(journal)), (
            "the decisions differ from a replay of the journal"
        )
        faultless = set(self.without_faults())
        owed = {each for each in faultless if each.market not in self.stopped}
        assert owed <= set(made) <= faultless, "the decisions differ from those without faults"
        assert self.set_aside <= {"fatal"}, "an innocent message was set aside"

    def check_notices(self, journal):
        replayed = [*replay(journal, notices=True)]
        faultless = [*self.without_faults(notices=True)]
        for market in {event["market"] for event in self.sent}:
            own = [each.to_json() for each in replayed if each.market == market]
            if market not in (*self.pruned, *self.disk.tables.beyond_repair()):
                stored, first = [], self.disk.tables.market(market).cut.last_notice_id
                while page := page_of_notices(self.disk.tables, market, last_id(stored, first), 5):
                    stored += page
                kept = [text for text in own if id_of(text) > first]
                assert stored == kept, "the stored notices differ from a replay of the journal"
            is_sent = any("confirm_within" in e and e["market"] == market for e in self.sent)
            heard = [text for text in self.notices if json.loads(text)["market"] == market]
            assert heard == own * is_sent, "the notices heard differ from a replay of the journal"
            owed = [each.to_json() for each in faultless if each.market == market]
            if market not in self.stopped:
                assert own == owed, "the notices differ from those without faults"


def last_id(notices, before_any):
    return id_of(notices[-1]) if notices else before_any


def simulate(seed, shard_type=Shard):
    rng = random.Random(seed)
    snapshots = {"SNAPSHOT_EVENTS": rng.choice([1, 4, 1000]), "_SNAPSHOT_EVENTS_AN_AGENT": 0}
    with (
        patch.multiple(live_market, **snapshots),
        # Its broker refuses nothing, and its network is worse than any that the rule is made for.
        patch.object(publisher, "HANG_UPS_TO_BLAME", math.inf),
        patch.object(parts, "PART_BYTES", rng.choice([60, 1000])),
        patch.object(batch, "PACKED_ABOVE_CHARS", rng.choice([-1, 1000, 10**6])),
        patch.multiple(fair_order, _FEW_ROWS=rng.choice([1, 3, 50]), _PATIENCE_S=0),
        patch.object(logging.getLogger("ohm_stream"), "disabled", True),
        asyncio.Runner(loop_factory=lambda: VirtualLoop(rng)) as runner,
    ):
        world = World(rng, shard_type)
        try:
            runner.run(world.run())
        except Exception as failure:
            failure.add_note(f"again: python -m tests.simulation --first {seed} --seeds 1")
            raise
    return world
