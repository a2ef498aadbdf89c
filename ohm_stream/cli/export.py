"""`export`."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack
from pathlib import Path

from ohm_stream.cli import options
from ohm_stream.cli.options import tls_context
from ohm_stream.cli.terminal import MarketOption, write
from ohm_stream.journal.commit import Run
from ohm_stream.journal.sqlite import SqliteJournal
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.mqtt.topics import Topics


def export_command(
    data: options.Data = Path("ohm-data"),
    market: MarketOption = None,
    cluster: options.Cluster = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
) -> None:
    """Write the journal as a log that replays to the same bytes."""

    async def export() -> None:
        async with AsyncExitStack() as stack:
            if cluster:
                from ohm_stream.cluster.migration import runs_of
                from ohm_stream.cluster.store import connected_store

                tls = tls_context(ca_file, None, None)
                store = connected_store(cluster, Topics(prefix), tls, patient=False)
                await _write_runs(runs_of(await stack.enter_async_context(store)), market)
            else:
                journal = SqliteJournal(data, read_only=True)
                stack.push_async_callback(journal.close)
                await _write_runs(journal.runs(market), market)

    try:
        asyncio.run(export())
    except sqlite3.DatabaseError as error:
        raise Unusable(f"the journal in {data} is damaged ({error}): restore a backup") from None


async def _write_runs(runs: AsyncIterator[Run], market: str | None) -> None:
    found = False
    async for run in runs:
        if market in (None, run.market):
            write(run.lines)
            found = True
    if market and not found:
        raise Unusable(f"the journal has no market {quoted(market)}: check the spelling")
