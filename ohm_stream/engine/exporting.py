"""A journal's events as a log that replays to the stored decisions."""

from collections.abc import AsyncIterator, Awaitable, Callable

from ohm_stream.engine.spaced_tags import may_have_spaced_tags, respell
from ohm_stream.journal.commit import Run
from ohm_stream.journal.protocol import Records


async def replayable(
    runs: AsyncIterator[Run], records_of: Callable[[str], Awaitable[Records]]
) -> AsyncIterator[Run]:
    """`records_of` a market is asked for only if that market has spaced tags."""
    closed_up_before: dict[str, int] = {}
    async for run in runs:
        if may_have_spaced_tags(run.lines):
            lines = run.lines.encode().splitlines()
            if any(respell(line, False) != line for line in lines):
                if run.market not in closed_up_before:
                    records = await records_of(run.market)
                    closed_up_before[run.market] = await _find_reading(records, run.market)
                lines = [respell(each, run.number < closed_up_before[run.market]) for each in lines]
                run = run._replace(lines=b"\n".join([*lines, b""]).decode())
        yield run


def replayable_runs(records: Records, market: str | None = None) -> AsyncIterator[Run]:
    async def whole(_: str) -> Records:
        return records

    return replayable(records.runs(market), whole)


async def _find_reading(records: Records, market: str) -> int:
    # Few exports get here, and the rest need not pay for these.
    from ohm_stream.engine.live_market import new_state
    from ohm_stream.engine.rerun import Contradiction, MechanismFailed, Rerun
    from ohm_stream.runtime.logs import log

    row = records.tables.market(market)
    assert row
    try:
        return (await Rerun.consistent(records, lambda: new_state(row), 0)).closed_up_before
    except (Contradiction, MechanismFailed) as error:
        log.warning(f"the log of market {market!r} may replay otherwise", cause=str(error))
        return 0
