"""`verify`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.output.progress import Progress
from ohm_stream.cli.output.terminal import FAILED, say
from ohm_stream.cli.shard_access import operate
from ohm_stream.cli.target import Target
from ohm_stream.engine.admin.commands import Command
from ohm_stream.engine.admin.operations import Operations
from ohm_stream.engine.recovery.verify import difference_in
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.integrity.inspection import faults_of_file
from ohm_stream.journal.sqlite.journal import check_last_commits
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable, quoted


def verify_command(
    data: options.Data = Path("ohm-data"),
    cluster: options.Cluster = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
    repair: Annotated[
        bool,
        typer.Option("--repair", help="Rebuild what is damaged in a data folder, and check again."),
    ] = False,
) -> None:
    """Decide every event again, and check all that is stored.

    It changes nothing unless it is told to repair, and the service may be running meanwhile.
    """
    if repair and cluster:
        raise Unusable("--repair is for a data folder: restore a cluster from a backup")
    target = Target(data, cluster, prefix, ca_file)
    check = _checked(target)
    if repair and check.faults:
        say(f"repairing {target}")
        command = Command(Operations.repair, check.unsound)
        operate(target, lambda folder: folder.command(0, command), writes=True)
        check = _checked(target)
    sound = {"market": check.markets, "event": check.events, "decision": check.decisions}
    counts = ", ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in sound.items())
    if check.faults:
        say(f"faults: {check.faults:,}. Sound: {counts}")
        cure = "" if repair or cluster else "if the journal is damaged, add --repair. Otherwise "
        say(f"{cure}run the release and the mechanisms that wrote the journal, or restore a backup")
        raise typer.Exit(FAILED)
    say(f"verified {counts}: no difference")


def _checked(target: Target) -> "_Check":
    with Progress() as progress:
        check = _Check(progress)
        say(f"checking {target}")
        try:
            target.run(check.cluster(target) if target.cluster else check.folder(target))
        except Damaged as damage:
            check.complain(damage.detail if damage.may_be_repaired else str(damage))
    return check


def _events_in(tables: Tables) -> int:
    """It is only for the progress, so damage is left for the checks to name."""
    with suppress(Damaged, ValueError, TypeError):
        return sum(row.events - row.cut.first_event for row in tables.markets())
    return 0


class _Check:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.markets = self.events = self.decisions = self.faults = 0
        self.unsound: list[str] = []
        self._label, self._done, self._total = "of the events", 0, 0

    def complain(self, fault: str) -> None:
        self.faults += 1
        self._progress.clear()
        say(fault)

    async def folder(self, target: Target) -> None:
        async with target.tables() as tables:
            check_last_commits(target.data)
            self._check_file(tables)
            self._total = _events_in(tables)
            say(f"deciding {self._total:,.0f} events again")
            for market in tables.market_names():
                with tables.unchanging():
                    self._check_market(tables, market)

    async def cluster(self, target: Target) -> None:
        from ohm_stream.cluster.shard_copies import copies_of

        async with target.store() as store:
            number = 0
            async for copy in copies_of(store):
                self._check_file(copy.tables)
                closed = [each.row async for each in copy.shelved() if each.row]
                self._total = _events_in(copy.tables)
                self._total += sum(row.events - row.cut.first_event for row in closed)
                self._label, self._done = f"of shard {number}, of 0 to {store.shards - 1}", 0
                for market in [*copy.tables.market_names(), *(row.name for row in closed)]:
                    try:
                        self._check_market(await copy.tables_of(market), market)
                    except Damaged as damage:
                        self.complain(f"market {quoted(market)}: {damage}")
                number += 1

    def _check_file(self, tables: Tables) -> None:
        for fault in faults_of_file(tables):
            self.complain(fault)
        for market, cause in tables.beyond_repair().items():
            if not tables.market(market):
                self.complain(cause)

    def _check_market(self, tables: Tables, market: str) -> None:
        def show(events: int) -> None:
            self._progress(self._label, self._done + events, max(self._total, self._done + events))

        try:
            if (row := tables.market(market)) is None:  # it has just been pruned
                return
            difference = difference_in(tables, row, show)
            self._done += row.events - row.cut.first_event
        except (Damaged, ValueError, TypeError, LookupError) as error:
            difference = f"its rows are damaged ({type(error).__name__})"
        if difference:
            self.unsound.append(market)
            self.complain(f"market {quoted(market)}: {difference}")
        elif row:
            self.markets += 1
            self.events += row.events - row.cut.first_event
            self.decisions += row.departures - row.cut.departures
