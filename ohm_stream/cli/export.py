"""`export`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.shared_options import MarketOption
from ohm_stream.cli.target import Target
from ohm_stream.cli.terminal import FAILED, say, write
from ohm_stream.engine.exporting import replayable_runs
from ohm_stream.engine.suspects import SET_ASIDE, SetAside
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable, quoted


def export_command(
    data: options.Data = Path("ohm-data"),
    market: MarketOption = None,
    set_aside: Annotated[
        bool,
        typer.Option(
            "--set-aside",
            help="Write only the messages that were set aside for crashing the service.",
        ),
    ] = False,
    cluster: options.Cluster = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
) -> None:
    """Write the journal as a log, whose replay gives the same decisions."""
    target = Target(data, cluster, prefix, ca_file)
    target.run((_export_cluster if cluster else _export_folder)(target, market, set_aside))


async def _export_folder(target: Target, market: str | None, set_aside: bool) -> None:
    async with target.tables() as tables:
        if set_aside:
            _write_set_aside(tables, market)
        else:
            await _write_runs(tables, market)


async def _export_cluster(target: Target, market: str | None, set_aside: bool) -> None:
    from ohm_stream.cluster import reading
    from ohm_stream.cluster.store import shard_of

    async with target.store() as store:
        if set_aside:
            async for copy in reading.copies_of(store):
                _write_set_aside(copy.tables, market)
        elif market:
            await reading.open_store(store)
            copy = await reading.ShardCopy.read(store.place(shard_of(market, store.shards)))
            await _write_runs(await copy.tables_of(market), market)
        else:
            async for run in reading.runs_of(store):
                write(run.lines)


async def _write_runs(tables: Tables, market: str | None) -> None:
    if market and tables.is_pruned(market):
        raise Unusable(f"market {quoted(market)} is pruned: use its archive, or an earlier backup")
    is_whole: dict[str, bool] = {}
    async for run in replayable_runs(tables, market):
        write(run.lines)
        is_whole[run.market] = '"type":"close"' in run.lines[run.lines.rfind("\n", 0, -1) + 1 :]
    if market and not is_whole:
        raise Unusable(f"the journal has no market {quoted(market)}: check the spelling")
    if cut := [name for name in is_whole if not is_whole[name] and tables.is_pruned(name)]:
        say(f"pruned meanwhile, so the log has only their first events: {', '.join(cut)}")
        raise typer.Exit(FAILED)


def _write_set_aside(tables: Tables, market: str | None) -> None:
    marks: dict[str, SetAside] = tables.marks(SET_ASIDE)
    for name, kept in marks.items():
        if market in (None, kept["market"]):
            message = kept["latin_1"].encode("latin-1").decode(errors="backslashreplace")
            record = {"key": name.partition(":")[2], "market": kept["market"], "message": message}
            write(json.dumps(record) + "\n")
