"""A clock, threads, a disk and a broker for the real service, which fail at any step."""

import asyncio
import selectors
import sqlite3
import threading
from collections import deque
from concurrent.futures import Future
from contextlib import asynccontextmanager
from itertools import count

from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Refused
from ohm_stream.journal.tables import Tables
from ohm_stream.market.decision import join_meta
from ohm_stream.mqtt.connection import CannotConnect, Outcome
from ohm_stream.mqtt.packets import Message
from ohm_stream.solver import solve
from tests.support.damage import spoilt

_LONGEST_S = 20_000
# A process that tries to store this dies.
FATAL = "fatal-to-store"


class VirtualLoop(asyncio.SelectorEventLoop):
    """Time jumps to the next timer, and work for a thread runs after a seeded delay."""

    def __init__(self, rng):
        self._rng, self.now = rng, 0.0
        selector = selectors.SelectSelector()
        selector.select = self._jump
        super().__init__(selector)

    def _jump(self, timeout):
        if timeout is None or self.now > _LONGEST_S:
            self.now = 0.0
            raise AssertionError("the service is stuck")
        self.now += timeout
        return []

    def time(self):
        return self.now

    def run_in_executor(self, executor, function, *arguments):
        async def later():
            await asyncio.sleep(self._rng.uniform(0, 0.01))
            return function(*arguments)

        return self.create_task(later())


class Solvers:
    """A round takes its time, as in a child process."""

    def __init__(self, threads):
        self._threads = threads

    def solve(self, problem, called_off):
        self._threads.nap(len(problem.agents) / 10)
        return solve(problem)


class Threads:
    """Real threads that take turns with the loop, so that a seed fixes their order."""

    def __init__(self, rng):
        self._rng, self._loop = rng, asyncio.get_running_loop()
        self.now = self._loop.time
        self._paused = threading.Semaphore(0)
        self._napping = set()
        self._is_over = False

    def start(self, work):
        future, outcome = self._loop.create_future(), Future()

        def run():
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)
            self._loop.call_soon(settle)
            self._paused.release()

        def settle():
            if not (future.done() or self._is_over):
                error = outcome.exception()
                future.set_exception(error) if error else future.set_result(outcome.result())

        thread = threading.Thread(target=run)
        self._loop.call_later(self._rng.uniform(0, 0.01), self._hand_over, thread.start)
        return future

    def nap(self, seconds):
        """For one of these threads to call."""
        self._napping.add(alarm := threading.Event())
        self._loop.call_later(seconds, self._hand_over, alarm.set)
        self._paused.release()
        alarm.wait()
        self._napping.remove(alarm)
        if self._is_over:
            raise SystemExit

    def end(self):
        self._is_over = True
        for alarm in list(self._napping):
            alarm.set()
            self._paused.acquire()

    def _hand_over(self, wake):
        if not self._is_over:
            wake()
            self._paused.acquire()


class Life:
    """One run of the service's process. Once it has crashed, nothing that it does gets out."""

    def __init__(self, rng, risk):
        self.rng, self.risk = rng, risk
        self.over = asyncio.Event()

    def survives(self):
        if not self.over.is_set() and self.rng.random() < self.risk():
            self.over.set()
        return not self.over.is_set()

    async def step(self):
        await asyncio.sleep(self.rng.uniform(0, 0.02))
        if not self.survives():
            await asyncio.Future()


class Disk:
    """It may be damaged once, while the service is down. `commits` has all that it was given."""

    shelf = None

    def __init__(self, is_failing):
        self.tables = Tables.in_memory()
        self.commits, self.marks = [], {}
        self.parked = self.refusals = 0
        self.is_failing, self.was_damaged = is_failing, False
        self._backup = None

    def opened_by(self, life):
        self._life, self._backup = life, None
        if self.is_failing and not self.was_damaged and len(self.commits) > 15:
            self.was_damaged, self._backup = True, self.tables.image()
            try:
                self.tables = Tables.in_memory(spoilt(self._backup, life.rng))
                self.tables.rows("DELETE FROM marks WHERE 0")
            except (Damaged, sqlite3.OperationalError):  # SQLite will not open it, or not to write
                self.restore()
        elif life.rng.random() < life.risk() and not self.was_damaged:
            self.tables.rows("UPDATE snapshots SET blob = substr(blob, 1, 40)")
        return self

    def restore(self):
        """As an operator does when the service refuses to start."""
        assert self._backup, "a journal is refused, though it has not just been damaged"
        self.tables, self.refusals = Tables.in_memory(self._backup), self.refusals + 1

    def decisions_of(self, market):
        rows = [row[1:] for each in self.commits for row in each.decisions if row[0] == market]
        metas = {seq: text for seq, place, text in rows if place < 0}
        return [join_meta(text, metas.get(seq)) for seq, place, text in rows if place >= 0]

    def has_notice(self, notice):
        if notice.decisions:
            return {d.to_json() for d in notice.decisions} <= set(self.decisions_of(notice.market))
        return any(row.json == notice.to_json() for each in self.commits for row in each.notices)

    async def append(self, commit):
        life = self._life
        if any(FATAL in run.lines for run in commit.runs):
            life.over.set()
        await life.step()
        if life.rng.random() < life.risk():
            raise Refused("the disk is full")
        self.tables.apply(commit)
        self.commits.append(commit)
        self.marks |= commit.marks
        self.parked += len(commit.parked)
        await life.step()


class Broker:
    """One persistent session. It keeps a message until that is acknowledged.

    Like RabbitMQ, it may number each connection's packets anew. Like aedes, it may leave DUP out
    and let a probe overtake the backlog.
    """

    def __init__(self, on_output, like):
        self.like = like
        self.queued, self.in_flight = deque(), {}
        self.on_output = on_output
        self.is_in_backlog = True
        self.has_news = asyncio.Event()
        self.packet_ids = count(7)

    def accept(self, topic, payload):
        if self.like == "aedes" and "~sync" in topic and self.is_in_backlog:
            self.queued.appendleft((topic, payload))
            self.has_news.set()
        elif topic.endswith("/events"):
            self.queued.append((topic, payload))
            self.has_news.set()
        else:
            self.on_output(topic, payload.decode())

    def connector(self, life):
        @asynccontextmanager
        async def connect(address, session, on_message, dialect):
            await life.step()
            if life.rng.random() < life.risk():
                raise CannotConnect("the broker is down")
            connection = Connection(self, life, on_message)
            try:
                yield connection
            finally:
                connection.cut()

        return connect


class Connection:
    reports_denials = session_present = True
    session_expiry_s = ending = None

    def __init__(self, broker, life, on_message):
        self._broker, self._life, self._on_message = broker, life, on_message
        self.lost = asyncio.Event()
        self.window = life.rng.choice([1, 3, 200])
        self._upstream, self._confirmations = asyncio.Queue(), []
        self._pumps = [asyncio.create_task(pump()) for pump in (self._deliver, self._carry)]

    def cut(self):
        self.lost.set()
        for pump in self._pumps:
            pump.cancel()
        for confirmation in self._confirmations:
            if not confirmation.done():
                confirmation.set_result(Outcome.LOST)

    def publish(self, topic, text, retain=False):
        payload = text if type(text) is bytes else text.encode()
        return self._send(lambda: self._broker.accept(topic, payload))

    def size_limit(self):
        return "none"

    def has_unread(self):
        return False

    def subscribe(self, topic, qos=1):
        return self._send(lambda: None)

    def acknowledge(self, packet_id):
        def release():
            assert packet_id == next(iter(self._broker.in_flight)), "acknowledged out of order"
            del self._broker.in_flight[packet_id]
            self._broker.has_news.set()

        self._send(release)

    def _send(self, effect):
        self._confirmations.append(confirmation := asyncio.Future())
        if self.lost.is_set():
            confirmation.set_result(Outcome.LOST)
        elif self._life.survives():
            self._upstream.put_nowait((effect, confirmation))
        return confirmation

    async def _travel(self):
        await asyncio.sleep(self._life.rng.uniform(0, 0.004))
        if not self._life.survives() or self._life.rng.random() < self._life.risk() / 2:
            self.cut()
            await asyncio.Future()

    async def _carry(self):
        while True:
            effect, confirmation = await self._upstream.get()
            await self._travel()
            effect()
            await self._travel()
            if not confirmation.done():
                confirmation.set_result(Outcome.SENT)

    async def _deliver(self):
        broker = self._broker
        broker.is_in_backlog = True
        if broker.like == "rabbitmq":
            broker.in_flight = dict(enumerate(broker.in_flight.values(), 1))
            broker.packet_ids = count(len(broker.in_flight) + 1)
        for packet_id, (topic, payload) in list(broker.in_flight.items()):
            await self._travel()
            is_flagged = broker.like != "aedes"
            self._on_message(self, Message(topic, payload, packet_id, is_flagged, False))
        while True:
            while broker.queued and len(broker.in_flight) < self.window:
                packet_id = next(broker.packet_ids)
                topic, payload = broker.in_flight[packet_id] = broker.queued.popleft()
                await self._travel()
                self._on_message(self, Message(topic, payload, packet_id, False, False))
            broker.is_in_backlog &= bool(broker.queued)
            broker.has_news.clear()
            await broker.has_news.wait()
