"""`export`."""

import json
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.output.terminal import FAILED, say, write
from ohm_stream.cli.target import Target
from ohm_stream.engine.admin.exporting import exported_runs
from ohm_stream.engine.recovery.poison_messages import SET_ASIDE, SetAside
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable, quoted


def export_command(
    data: options.Data = Path("ohm-data"),
    market: options.MarketOption = None,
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
    target, cut_short = Target(data, cluster, prefix, ca_file), list[str]()

    async def export() -> None:
        if cluster:
            async for tables, only in _in_cluster(target, market, set_aside):
                _write(tables, only, set_aside, cut_short)
        else:
            async with target.tables() as tables:
                _write(tables, market, set_aside, cut_short)

    target.run(export())
    if cut_short:
        say("\n".join(cut_short))
        raise typer.Exit(FAILED)


async def _in_cluster(
    target: Target, market: str | None, set_aside: bool
) -> AsyncIterator[tuple[Tables, str | None]]:
    """Tables, each with the market to take from them."""
    from ohm_stream.cluster import shard_copies
    from ohm_stream.cluster.store import shard_of

    async with target.store() as store:
        if market and not set_aside:
            await shard_copies.open_store(store)
            copy = await shard_copies.ShardCopy.read(store.place(shard_of(market, store.shards)))
            yield await copy.tables_of(market), market
            return
        async for copy in shard_copies.copies_of(store):
            if set_aside:
                yield copy.tables, market
            else:
                async for name, tables in copy.markets():
                    yield tables, name


def _write(tables: Tables, market: str | None, set_aside: bool, cut_short: list[str]) -> None:
    if set_aside:
        _write_set_aside(tables, market)
        return
    if market and tables.is_pruned(market):
        raise Unusable(f"market {quoted(market)} is pruned: use its archive, or an earlier backup")
    if market and not tables.market(market):
        raise Unusable(f"the journal has no market {quoted(market)}: check the spelling")

    def note_damage(name: str, damage: Damaged) -> None:
        cut_short.append(f"the log has only the first events of {quoted(name)}, since {damage}")

    is_whole: dict[str, bool] = {}
    for run in exported_runs(tables, market, note_damage, tables.unchanging):
        write(run.lines)
        is_whole[run.market] = '"type":"close"' in run.lines[run.lines.rfind("\n", 0, -1) + 1 :]
    if cut := [name for name in is_whole if not is_whole[name] and tables.is_pruned(name)]:
        cut_short.append(
            f"pruned meanwhile, so the log has only their first events: {', '.join(cut)}"
        )


def _write_set_aside(tables: Tables, market: str | None) -> None:
    marks: dict[str, SetAside] = tables.marks(SET_ASIDE)
    for name, kept in marks.items():
        if market in (None, kept["market"]):
            message = kept["latin_1"].encode("latin-1").decode(errors="backslashreplace")
            record = {"key": name.partition(":")[2], "market": kept["market"], "message": message}
            write(json.dumps(record) + "\n")
