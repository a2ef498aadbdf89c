"""Decides a market's stored events again, and holds the decisions to the stored ones."""

from collections.abc import Callable
from itertools import zip_longest
from typing import Self

from ohm_stream.engine.recovery.legacy_tags import close_up, may_have_spaced_tags
from ohm_stream.journal.commit import MarketRow, Run
from ohm_stream.journal.tables import Tables
from ohm_stream.market.decision import Decision
from ohm_stream.market.decoding.codec import decode_stored
from ohm_stream.market.errors import Rejected, Unusable, UnusableSnapshot
from ohm_stream.market.past import Past
from ohm_stream.market.state import MarketState
from ohm_stream.runtime.logs import where

_EVERY_EVENT = 2**62
_READINGS_TRIED = 100


class Contradiction(Unusable):
    def __init__(self, market: str, detail: str) -> None:
        super().__init__(
            f"market {market!r} contradicts the journal: {detail}. Nothing was changed. "
            "Run the release and the mechanisms that wrote it, or restore a backup"
        )
        self.detail = detail


class MechanismFailed(Exception):
    pass


class Rerun:
    """One pass from event `number` on, with spaced tags closed up before `closed_up_before`."""

    def __init__(self, state: MarketState, number: int, closed_up_before: int) -> None:
        self.state = state
        self.number = number
        self.closed_up_before = closed_up_before
        self.spaced_runs: list[int] = []

    @classmethod
    def consistent(cls, tables: Tables, new_state: Callable[[], MarketState], start: int) -> Self:
        """The pass that gives the stored decisions: see `spaced_tags` for why there is a choice.

        The order of the tries is fixed, so a later call finds the same one.
        """
        closed_up_before, first_failure = 0, None
        for _ in range(_READINGS_TRIED):
            attempt = cls(_built(new_state), start, closed_up_before)
            try:
                attempt._run_through(tables)
            except Contradiction as failure:
                first_failure = first_failure or failure
                earlier = [n for n in attempt.spaced_runs[1:] if n < closed_up_before]
                if not closed_up_before and attempt.spaced_runs:
                    closed_up_before = _EVERY_EVENT
                elif earlier:
                    closed_up_before = earlier[-1]
                else:
                    break
            else:
                return attempt
        assert first_failure
        raise first_failure

    def _run_through(self, tables: Tables) -> None:
        for run in tables.runs(self.state.name, self.number):
            if run.number != self.number:
                detail = f"its events from number {self.number + 1} are missing"
                raise Contradiction(self.state.name, detail)
            if may_have_spaced_tags(run.lines):
                self.spaced_runs.append(run.number)
            self._apply(tables, run)

    def _apply(self, tables: Tables, run: Run) -> None:
        """Every stored event was accepted, so none needs the names of the past."""
        state, made = self.state, []
        for line in run.lines.encode().splitlines():
            try:
                event = decode_stored(line)
            except ValueError:
                raise Contradiction(state.name, f"its event {self.number + 1} is damaged") from None
            if run.number < self.closed_up_before:
                close_up(event)
            try:
                made += (state.apply(event) if self.number else state.start(event)) or []
            except Rejected as rejection:
                detail = f"its event {self.number + 1} is now rejected ({rejection})"
                raise Contradiction(state.name, detail) from None
            except Exception as fault:
                raise MechanismFailed(where(fault)) from None
            self.number += 1
        self._check(tables, made)
        state.past = Past()

    def _check(self, tables: Tables, made: list[Decision]) -> None:
        if made:
            state = self.state
            stored = tables.decisions_between(state.name, made[0].seq - 1, state.departures)
            for old, new in zip_longest(stored, (decision.to_json() for decision in made)):
                if old != new:
                    raise Contradiction(state.name, f"the stored decision {old} would now be {new}")

    def check_counts(self, row: MarketRow) -> None:
        if (self.number, self.state.departures) != (row.events, row.departures):
            raise Contradiction(
                row.name,
                f"it has {row.events} events and {row.departures} departures on record, "
                f"but {self.number} and {self.state.departures} were found",
            )


def _built(new_state: Callable[[], MarketState]) -> MarketState:
    try:
        return new_state()
    except (Rejected, UnusableSnapshot) as error:  # such as a mechanism that is not installed
        raise MechanismFailed(str(error)) from None
    except Exception as fault:
        raise MechanismFailed(where(fault)) from None
