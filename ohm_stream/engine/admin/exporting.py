"""A journal's events as a log that replays to the stored decisions."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from ohm_stream.engine.admin.export_ids import with_ids
from ohm_stream.engine.recovery.legacy_tags import may_have_spaced_tags, respell
from ohm_stream.journal.commit import Run
from ohm_stream.journal.integrity.damage import Damaged, damaged_rows
from ohm_stream.journal.tables import Tables

_PAGE_CHARS = 1 << 20
# It is told of a market whose later events cannot be read.
OnDamage = Callable[[str, Damaged], object]


def exported_runs(
    tables: Tables, market: str | None = None, on_damage: OnDamage | None = None
) -> Iterator[Run]:
    """As `replayable_runs`, and sending any part of them to the service again changes nothing."""
    return _respelt(tables, map(_with_ids, _stored_runs(tables, market, on_damage)))


def replayable_runs(tables: Tables, market: str | None = None) -> Iterator[Run]:
    """They end where the journal does now. Raises `Damaged`."""
    return _respelt(tables, _stored_runs(tables, market, None))


def page_of_events(tables: Tables, market: str, start: int) -> str:
    """The lines of some whole runs, from the event numbered `start`."""
    page = ""
    for run in _respelt(tables, tables.runs(market, start)):
        if run.number < start:  # a snapshot's number was damaged before it had a checksum
            raise damaged_rows("snapshots", market)
        if len(page := page + run.lines) >= _PAGE_CHARS:
            break
    return page


def _stored_runs(tables: Tables, only: str | None, on_damage: OnDamage | None) -> Iterator[Run]:
    """In the order of their commits. Past any damage, each market is read by itself."""
    done: dict[str, int] = {}
    ends = {row.name: row.events for row in tables.markets()} if only is None else {only: 1}
    if only is None:
        with suppress(Damaged):
            for run in tables.runs_as_committed():
                if run.number == done.get(run.market, 0):
                    done[run.market] = run.number + run.lines.count("\n")
                    yield run
    for market, end in ends.items():
        try:
            if (start := done.get(market, 0)) < end:
                yield from tables.runs(market, start)
        except Damaged:
            damage = damaged_rows("events", market)
            if on_damage is None:
                raise damage from None
            on_damage(market, damage)


def _with_ids(run: Run) -> Run:
    with suppress(ValueError, AttributeError):  # it was damaged before it had a checksum
        return with_ids(run)
    return run


def _respelt(tables: Tables, runs: Iterable[Run]) -> Iterator[Run]:
    closed_up_before: dict[str, int] = {}
    for run in runs:
        if may_have_spaced_tags(run.lines):
            lines = run.lines.encode().splitlines()
            if any(respell(line, False) != line for line in lines):
                if run.market not in closed_up_before:
                    closed_up_before[run.market] = _find_reading(tables, run.market)
                lines = [respell(each, run.number < closed_up_before[run.market]) for each in lines]
                run = run._replace(lines=b"\n".join([*lines, b""]).decode())
        yield run


def _find_reading(tables: Tables, market: str) -> int:
    # Few exports get here, and the rest need not pay for these.
    from ohm_stream.engine.loop.live_market import new_state
    from ohm_stream.engine.recovery.rerun import Contradiction, MechanismFailed, Rerun
    from ohm_stream.runtime.logs import log

    if (row := tables.market(market)) is None:  # it has just been pruned
        return 0
    try:
        return Rerun.consistent(tables, lambda: new_state(row), 0).closed_up_before
    except (Contradiction, MechanismFailed, Damaged) as error:
        log.warning(f"the log of market {market!r} may replay otherwise", cause=str(error))
        return 0
