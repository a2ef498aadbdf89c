"""`export`."""

import asyncio
import json
import sqlite3
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.options import tls_context
from ohm_stream.cli.shared_options import MarketOption
from ohm_stream.cli.terminal import write
from ohm_stream.engine.exporting import replayable_runs
from ohm_stream.engine.suspects import SET_ASIDE, SetAside
from ohm_stream.journal.commit import Run
from ohm_stream.journal.sqlite import SqliteJournal
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.mqtt.topics import Topics


def export_command(
    data: options.Data = Path("ohm-data"),
    market: MarketOption = None,
    set_aside: Annotated[
        bool, typer.Option("--set-aside", help="The messages that were set aside, instead.")
    ] = False,
    cluster: options.Cluster = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
) -> None:
    """Write the journal as a log that replays to the same bytes."""

    async def export() -> None:
        async with AsyncExitStack() as stack:
            if cluster:
                from ohm_stream.cluster.reading import marks_of, runs_of
                from ohm_stream.cluster.store import connected_store

                tls = tls_context(ca_file, None, None)
                connecting = connected_store(cluster, Topics(prefix), tls, patient=False)
                store = await stack.enter_async_context(connecting)
                if set_aside:
                    _write_set_aside(await marks_of(store, SET_ASIDE), market)
                else:
                    await _write_runs(runs_of(store), market)
            else:
                journal = SqliteJournal(data, read_only=True)
                stack.push_async_callback(journal.close)
                if set_aside:
                    _write_set_aside(journal.tables.marks(SET_ASIDE), market)
                else:
                    await _write_runs(replayable_runs(journal, market), market)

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


def _write_set_aside(marks: dict[str, SetAside], market: str | None) -> None:
    for name, kept in marks.items():
        if market in (None, kept["market"]):
            message = kept["latin_1"].encode("latin-1").decode(errors="backslashreplace")
            record = {"key": name.partition(":")[2], "market": kept["market"], "message": message}
            write(json.dumps(record) + "\n")
