"""A journal's events as a log that replays to the stored decisions."""

import asyncio
from collections.abc import AsyncIterator

from ohm_stream.engine.spaced_tags import may_have_spaced_tags, respell
from ohm_stream.journal.commit import Run
from ohm_stream.journal.tables import Tables

_PAGE_CHARS = 1 << 20


async def replayable_runs(
    tables: Tables, market: str | None = None, start: int = 0
) -> AsyncIterator[Run]:
    """They end where the journal does now. `start` is as for `Tables.runs`."""
    closed_up_before: dict[str, int] = {}
    for run in tables.runs(market, start, tables.last_run_id()):
        if may_have_spaced_tags(run.lines):
            lines = run.lines.encode().splitlines()
            if any(respell(line, False) != line for line in lines):
                if run.market not in closed_up_before:
                    closed_up_before[run.market] = await _find_reading(tables, run.market)
                lines = [respell(each, run.number < closed_up_before[run.market]) for each in lines]
                run = run._replace(lines=b"\n".join([*lines, b""]).decode())
        yield run


def page_of_events(tables: Tables, market: str, start: int) -> str:
    """The lines of some whole runs, from the event numbered `start`. Call it in a thread."""

    async def read() -> str:
        page, number = "", start
        async for run in replayable_runs(tables, market, tables.start_of_run(market, start)):
            if run.number > number or len(page) >= _PAGE_CHARS:
                break
            if run.number == number:
                page, number = page + run.lines, number + run.lines.count("\n")
        return page

    return asyncio.run(read()) or asyncio.run(read())  # the first run may just have been folded


async def _find_reading(tables: Tables, market: str) -> int:
    # Few exports get here, and the rest need not pay for these.
    from ohm_stream.engine.live_market import new_state
    from ohm_stream.engine.rerun import Contradiction, MechanismFailed, Rerun
    from ohm_stream.runtime.logs import log

    if (row := tables.market(market)) is None:  # it has just been pruned
        return 0
    try:
        return (await Rerun.consistent(tables, lambda: new_state(row), 0)).closed_up_before
    except (Contradiction, MechanismFailed) as error:
        log.warning(f"the log of market {market!r} may replay otherwise", cause=str(error))
        return 0
