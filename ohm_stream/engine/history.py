"""A market's past: a base state, and the events after it. Every reader of the past starts here."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from ohm_stream.engine.recovery import legacy_tags
from ohm_stream.engine.recovery.faults import Contradiction, MechanismFailed
from ohm_stream.journal.commit import MarketRow, Run
from ohm_stream.journal.integrity.damage import Damaged, damaged_rows
from ohm_stream.journal.notices import stored_notice
from ohm_stream.journal.tables import Tables
from ohm_stream.market import snapshot
from ohm_stream.market.cutting import ids_before
from ohm_stream.market.decision import Decision
from ohm_stream.market.decoding.codec import decode_stored
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import OutdatedSnapshot, Rejected, UnusableSnapshot
from ohm_stream.market.events import Event
from ohm_stream.market.notice import Notice
from ohm_stream.market.settings import MarketSettings
from ohm_stream.runtime.logs import where

# It is told of a market whose later events cannot be read.
OnDamage = Callable[[str, Damaged], object]
Steady = Callable[[], AbstractContextManager[object]]


class Replayed(NamedTuple):
    driver: Driver
    events: int  # with those that the base covers


class DecidedAgain(NamedTuple):
    decisions: list[Decision]
    notices: list[Notice]  # of proposals and falls


@dataclass(frozen=True)
class History:
    """`base` is a snapshot of the first `start` events, or None for the market before any.

    The events of a market that has been cut begin with its `open` and its state.
    Its reads end where the market is as they begin, and raise `Damaged`.
    """

    tables: Tables
    market: str
    start: int = 0
    base: bytes | None = None

    def stored_runs(self, start: int = 0) -> Iterator[Run]:
        """Byte for byte, from the one that has the event numbered `start`."""
        return self.tables.runs(self.market, max(start, self.start))

    def runs(self, start: int = 0) -> Iterator[Run]:
        """The same, as a log that replays to the stored decisions."""
        return _replayable(self.tables, self.stored_runs(start))

    def events(self) -> Iterator[Event]:
        return (event for run in self.stored_runs() for event in events_in(run))

    def times_of_ids(self, ids: set[str], before_us: int) -> dict[str, int]:
        """Of those that came before that time. It reads all that did."""
        try:
            return {name: at for name, at in ids_before(self.events(), before_us) if name in ids}
        except Contradiction:
            raise damaged_rows("events", self.market) from None

    def may_be_respelt(self) -> bool:
        return any(legacy_tags.may_have_spaced_tags(run.lines) for run in self.stored_runs())

    def replay(self) -> Replayed:
        """Decide the events again, and hold them to what is stored. Raises `FAULTS`."""
        return legacy_tags.first_consistent(self.replay_as)

    def replay_as(self, reading: legacy_tags.Reading) -> Replayed:
        row = self.tables.market(self.market) if self.base is None else None
        driver, number = self._base_driver(row), row.cut.first_event if row else self.start
        for run in self.stored_runs():
            if run.number != number:
                raise Contradiction(self.market, f"its events from number {number + 1} are missing")
            self.check(decide_again(driver, reading.of(run)))
            number = run.end
        return Replayed(driver, number)

    def check(self, made: DecidedAgain) -> None:
        """That they are what is stored. Raises `FAULTS`."""
        self._check_decisions(made.decisions)
        self._check_notices(made.notices)

    def _base_driver(self, row: MarketRow | None) -> Driver:
        try:
            if self.base is not None:
                return restored(self.base)
            if row is None:  # it has just been pruned, so it has no events either
                return Driver(self.market, MarketSettings())
            return Driver.opened(self.market, MarketSettings.stored_as(row.opening))
        except OutdatedSnapshot:
            raise
        except (Rejected, UnusableSnapshot) as error:  # such as a mechanism that is not installed
            raise MechanismFailed(str(error)) from None
        except Exception as fault:
            raise MechanismFailed(where(fault)) from None

    def _check_decisions(self, made: list[Decision]) -> None:
        if made:
            stored = self.tables.decisions_between(self.market, made[0].seq - 1, made[-1].seq)
            for old, new in zip_longest(stored, (decision.to_json() for decision in made)):
                if old != new:
                    raise Contradiction(
                        self.market, f"the stored decision {old} would now be {new}"
                    )

    def _check_notices(self, made: list[Notice]) -> None:
        for notice in made:
            old, new = stored_notice(self.tables, self.market, notice.id), notice.to_json()
            if old is None:
                raise damaged_rows("notices", self.market)
            if old != new:
                raise Contradiction(self.market, f"the stored notice {old} would now be {new}")


def history(tables: Tables, market: str, *, base_after: int | None = None) -> History:
    """All that is kept. Or from the last snapshot, if that covers over `base_after` events."""
    saved = None if base_after is None else tables.snapshot(market, base_after)
    return History(tables, market, saved.events, saved.blob) if saved else History(tables, market)


def replayable_runs(
    tables: Tables,
    only: str | None = None,
    on_damage: OnDamage | None = None,
    edit: Callable[[Run], Run] | None = None,
    steady: Steady = nullcontext,
) -> Iterator[Run]:
    """Every history's `runs`, in the order of their commits. `edit` gets the stored bytes.

    Markets that forget come last, one by one, and each is read within `steady`.
    """
    runs = _as_committed(tables, only, on_damage, steady)
    return _replayable(tables, map(edit, runs) if edit else runs)


def restored(base: bytes) -> Driver:
    """Raises `UnusableSnapshot`."""
    return Driver.of(snapshot.restore(base), has_started=True)


def events_in(run: Run) -> Iterator[Event]:
    for place, line in enumerate(run.lines.encode().splitlines(), run.number + 1):
        try:
            if (event := decode_stored(line)).get("market") != run.market:
                raise ValueError
        except ValueError:
            raise Contradiction(run.market, f"its event {place} is damaged") from None
        yield event


def decide_again(driver: Driver, run: Run) -> DecidedAgain:
    """Every stored event was accepted, so none needs the names of the past."""
    made = DecidedAgain([], [])
    for place, event in enumerate(events_in(run), run.number + 1):
        try:
            made.decisions.extend(driver.decide(event) or ())
            made.notices.extend(driver.state.notices)
        except Rejected as rejection:
            detail = f"its event {place} is now rejected ({rejection})"
            raise Contradiction(run.market, detail) from None
        except Exception as fault:
            raise MechanismFailed(where(fault)) from None
    driver.state.clear_past()
    return made


def _replayable(tables: Tables, runs: Iterable[Run]) -> Iterator[Run]:
    return legacy_tags.with_their_meaning(
        runs, lambda market, reading: history(tables, market).replay_as(reading)
    )


def _as_committed(
    tables: Tables, only: str | None, on_damage: OnDamage | None, steady: Steady
) -> Iterator[Run]:
    """Past any damage, each market is read by itself."""
    rows = tables.markets() if only is None else filter(None, [tables.market(only)])
    ends = {row.name: 0 if _forgets(row) else row.events for row in rows}
    done: dict[str, int] = {}
    if only is None:
        with suppress(Damaged):
            for run in tables.runs_as_committed():
                if run.number == done.get(run.market, 0) < ends.get(run.market, 0):
                    done[run.market] = run.end
                    yield run
    for market, end in (ends or ({only: 1} if only else {})).items():
        try:
            if not end or done.get(market, 0) < end:
                with nullcontext() if end else steady():
                    yield from _rest_of(tables, market, done.get(market, 0))
        except Damaged as damage:
            damage = damaged_rows("events", market) if damage.may_be_repaired else damage
            if on_damage is None:
                raise damage from None
            on_damage(market, damage)


def _forgets(row: MarketRow) -> bool:
    return bool(row.forgotten_us or any(row.cut)) or '"keep":' in str(row.opening)


def _rest_of(tables: Tables, market: str, start: int) -> Iterator[Run]:
    end = row.events if (row := tables.market(market)) else 0
    for run in history(tables, market).stored_runs(start):
        if run.number < start:
            break
        start = run.end
        yield run
    if start < end and tables.market(market):
        raise Damaged(f"market {market!r} was cut while it was being read", "read it again")
