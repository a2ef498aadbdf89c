"""`prune`."""

import asyncio
import re
import sys
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.cut_run import Before, cut
from ohm_stream.cli.output.terminal import FAILED, UNUSABLE, discard, say, write_lines
from ohm_stream.cli.shard_access import ShardAccess, operate
from ohm_stream.cli.target import Target
from ohm_stream.engine.admin.archiving import NotArchived, write_archive
from ohm_stream.engine.admin.commands import Command
from ohm_stream.engine.admin.operations import Operations
from ohm_stream.engine.admin.pruning import MARKETS_AT_ONCE, OBSTACLES, Fate
from ohm_stream.engine.context import duration_us
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.sqlite.journal import FILE_NAME
from ohm_stream.market.errors import Unavailable, Unusable, quoted
from ohm_stream.market.names import is_market_name

_TROUBLE_S = 30
_EXIT_CODES: dict[Fate, int] = {"pruned": 0, "gone": 0, "unknown": UNUSABLE, "open": UNUSABLE}


def prune_command(
    data: options.Data = Path("ohm-data"),
    market: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Prune this closed market, or cut this open one."),
    ] = None,
    closed_before: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="Prune all that closed longer ago than this, such as 90d."
        ),
    ] = None,
    before: Annotated[
        str | None,
        typer.Option(
            metavar="AGE|TIME",
            help="Make each open --market forget what is older than this, such as 90d.",
        ),
    ] = None,
    archive: options.Archive = None,
    nats_server: options.NatsServer = None,
    cluster: options.Cluster = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
) -> None:
    """Remove closed markets for good, or the past of open ones, and list them.

    Of a closed market only the name stays in the journal. The service may be running meanwhile.
    """
    if before is not None and (closed_before is not None or not market):
        raise Unusable("--before cuts open markets: give --market NAME, and no --closed-before")
    if bool(market) == (closed_before is not None):
        raise Unusable("say what to prune: give either --market NAME or --closed-before DURATION")
    if wrong := [name for name in market or () if not is_market_name(name)]:
        raise Unusable(f"--market: {quoted(wrong[0])} cannot name a market: check the spelling")
    is_any_age = closed_before is None or re.fullmatch(r"0+ ?[smhd]?", closed_before)
    age_us = 0 if is_any_age else duration_us("--closed-before", closed_before or "")
    limit = None if before is None else Before.read(before)
    target = Target(data, cluster, prefix, ca_file)
    removed, exit_codes = list[str](), list[int]()

    async def take(journal: ShardAccess, shard: int, names: list[str]) -> None:
        if limit is None:
            for name, fate in (await _prune(journal, shard, names, archive)).items():
                note(name, fate == "pruned", _EXIT_CODES.get(fate, FAILED), _remark(fate))
        else:
            for name in names:
                note(name, *await cut(journal, name, limit, archive))

    def note(name: str, is_removed: bool, exit_code: int, remark: str | None) -> None:
        exit_codes.append(exit_code)
        if is_removed:
            removed.append(name)
            _list(name)
        if remark:
            _say(f"market {quoted(name)} {remark}")

    async def prune(journal: ShardAccess) -> str | None:
        for shard in range(journal.shard_count):
            try:
                async for names in _chosen(journal, shard, market, age_us):
                    await take(journal, shard, names)
            except Unusable:
                if removed:  # or their bytes would stay in the files
                    await _erase(journal, shard)
                raise
            if trouble := await _erase(journal, shard):
                return trouble
        await journal.finish_erasing(nats_server)
        return None

    _say(f"pruning in {target}")
    trouble = operate(target, prune, writes=True)
    done, kept = "pruned" if limit is None else "cut", sum(map(bool, exit_codes))
    left = "not pruned" if limit is None else "unfinished"
    say(f"{done}: {len(removed):,}" + f", {left}: {kept:,}" * bool(kept))
    if trouble:
        say(f"their bytes may still be in the files: {trouble}. Then run this again")
    for copy in () if cluster else sorted(data.glob(f"{FILE_NAME}.damaged-*")):
        say(f"{copy} may still hold them: delete it once you have no more use for it")
    if kept or trouble:
        raise typer.Exit(UNUSABLE if UNUSABLE in exit_codes else FAILED)


async def _chosen(
    journal: ShardAccess, shard: int, named: list[str] | None, age_us: int
) -> AsyncIterator[list[str]]:
    if named:
        own = [name for name in dict.fromkeys(named) if journal.shard_of(name) == shard]
        for start in range(0, len(own), MARKETS_AT_ONCE):
            yield own[start : start + MARKETS_AT_ONCE]
        return
    after = ""
    while names := await journal.command(shard, Command(Operations.closed_for, age_us, after)):
        yield names
        after = names[-1]


async def _prune(
    journal: ShardAccess, shard: int, names: list[str], archive: Path | None
) -> dict[str, Fate]:
    fates: dict[str, Fate] = {}
    for name in names if archive else ():
        assert archive
        try:
            tables = await journal.tables_of(name)
            if not await write_archive(tables, name, archive) and not tables.is_pruned(name):
                # It might close before the next step, and go without an archive.
                fates[name] = "open" if tables.market(name) else "unknown"
        except (NotArchived, Damaged) as cause:
            fates[name] = "unarchived"
            _say(f"market {quoted(name)} is not pruned: {cause}")
    going = [name for name in names if name not in fates]
    return fates | await journal.command(shard, Command(Operations.prune, going))


def _remark(fate: Fate) -> str | None:
    if fate in OBSTACLES:
        return f"is not pruned: {OBSTACLES[fate]}"
    return "was pruned before" if fate == "gone" else None


def _list(name: str) -> None:
    try:
        write_lines([name])
    except BrokenPipeError:
        discard(sys.stdout)


def _say(message: str) -> None:
    try:
        say(message)
    except BrokenPipeError:  # to end here would leave the pruned markets' bytes in the files
        discard(sys.stderr)


async def _erase(journal: ShardAccess, shard: int) -> str | None:
    """What stays in the way, if anything does."""
    give_up_at = time.monotonic() + _TROUBLE_S
    try:
        while (trouble := await journal.command(shard, Command(Operations.erase))) is not None:
            if not trouble:
                give_up_at = time.monotonic() + _TROUBLE_S
            elif time.monotonic() > give_up_at:
                return trouble
            else:
                await asyncio.sleep(2)
    except Unavailable as error:
        return str(error)
    return None
