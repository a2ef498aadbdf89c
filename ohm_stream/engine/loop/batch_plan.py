"""The turns of one batch, in the order in which their entries came."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import takewhile

from ohm_stream.engine.loop.apply_event import Applier, Turn
from ohm_stream.engine.loop.deliveries import events_of, note_intake
from ohm_stream.engine.loop.inbox import NO_EVENTS, Delivery, Entry, Reply, Tick
from ohm_stream.engine.loop.open_markets import OpenMarkets
from ohm_stream.engine.slow.lanes import Lanes


class BatchPlan:
    """Whoever takes a turn from `turns` applies it, or detaches it, before the next is taken.

    Only one thread at a time may use it, but that need not stay the same thread.
    """

    def __init__(
        self,
        open_markets: OpenMarkets,
        lanes: Lanes,
        applied_in_lane: Sequence[Turn],
        entries: Sequence[Entry],
        clock_in_doubt: bool,
    ) -> None:
        self._open_markets = open_markets
        self._lanes = lanes
        self._clock_in_doubt = clock_in_doubt
        self._appliers: dict[str, Applier] = {}
        # An entry that has no turn is a tick for all markets, or must wait in a lane.
        self._pending: deque[Turn | Entry] = deque()
        # For each lane, how many of its entries have a turn in this batch.
        self._admitted: Counter[str] = Counter()
        self.batch = open_markets.new_batch()
        self.turns = self._go_through(applied_in_lane, entries)

    def detach(self, turn: Turn) -> list[Turn]:
        """Leave this turn to a lane. Returns it with the market's next ones, which go along."""
        applier = self._appliers.pop(turn.applier.name)
        before_a_tick = takewhile(lambda each: not isinstance(each, Tick), self._pending)
        turns = [turn, *(t for t in before_a_tick if isinstance(t, Turn) and t.applier is applier)]
        for each in turns:
            self._hold(each)
        self._lanes.of[applier.name].is_busy = True
        return turns

    def _go_through(self, applied: Sequence[Turn], entries: Sequence[Entry]) -> Iterator[Turn]:
        for turn in applied:
            self._record(turn)
        self._plan(entries)
        appliers, pending = self._appliers, self._pending
        while pending:
            step = pending.popleft()
            if isinstance(step, Turn):
                if step.applier.name in appliers:
                    yield step
                if step.applier.name in appliers:
                    self._record(step)
                else:
                    self._hold(step)
            elif step.market is not None:
                self._lanes.hold(step.market, step, self.batch.commit)
            elif isinstance(step, Tick):
                self._expand(step.at_us)
        if applied:  # not sooner: its next turns need this commit's names
            self._lanes.rest(applied[0].applier.name)
            appliers[applied[0].applier.name] = applied[0].applier
        self._open_markets.finish(self.batch, appliers.values())

    def _plan(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            if isinstance(entry, Delivery):
                note_intake(entry, self.batch.commit)
                if entry.payload == NO_EVENTS:
                    self.batch.replies.append((entry, Reply([], [])))
                    continue
            if entry.market is None or not self._admit(entry.market, entry):
                self._pending.append(entry)
            else:
                events = events_of(entry) if isinstance(entry, Delivery) else []
                self._pending.append(Turn(self._applier(entry.market), entry, events))
        self._open_markets.recall(each for each in self._pending if isinstance(each, Turn))

    def _admit(self, market: str, entry: Entry) -> bool:
        """Whether all that is ahead of it in its market has a turn in this batch."""
        if (lane := self._lanes.of.get(market)) is None:
            return True
        if lane.is_busy:
            return False
        if self._admitted[market] == len(lane.entries):
            return True
        is_next = lane.entries[self._admitted[market]] is entry
        self._admitted[market] += is_next
        return is_next

    def _expand(self, at_us: int) -> None:
        for name in reversed(self._open_markets.deadlines.pop_due(at_us)):
            tick = Tick(at_us, market=name)
            is_free = name not in self._lanes.of
            self._pending.appendleft(Turn(self._applier(name), tick, []) if is_free else tick)

    def _applier(self, name: str) -> Applier:
        if name not in self._appliers:
            self._appliers[name] = self._open_markets.applier(name, self._clock_in_doubt)
        return self._appliers[name]

    def _record(self, turn: Turn) -> None:
        self._open_markets.record(turn, self.batch)
        if turn.entry and turn.entry.lane_number:
            self._lanes.let_go(turn.applier.name, self.batch.commit)

    def _hold(self, turn: Turn) -> None:
        assert turn.entry
        self._lanes.hold(turn.applier.name, turn.entry, self.batch.commit)
