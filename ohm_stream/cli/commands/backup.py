"""`backup`."""

from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.output.progress import Progress
from ohm_stream.cli.output.terminal import say
from ohm_stream.cli.target import Target
from ohm_stream.journal.sqlite.backups import back_up
from ohm_stream.journal.sqlite.journal import check_last_commits


def backup_command(
    destination: Annotated[
        Path, typer.Argument(metavar="DEST", help="The folder for the copy, new or empty.")
    ],
    data: options.Data = Path("ohm-data"),
    cluster: options.Cluster = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
) -> None:
    """Copy the journal to a new data folder, while the service runs."""
    target = Target(data, cluster, prefix, ca_file)

    async def copy_folder() -> None:
        async with target.tables() as tables:
            check_last_commits(data)
            back_up(tables, destination)

    async def copy_cluster() -> None:
        from ohm_stream.cluster.backup import back_up_cluster

        async with target.store() as store:
            with Progress() as progress:
                await back_up_cluster(
                    store, destination, lambda done: progress("of the shards", done, store.shards)
                )

    target.run(copy_cluster() if cluster else copy_folder())
    say(
        f"backed up to {destination}, from {target}: "
        "to restore it, give it to `serve --hold-deadlines` as --data"
    )
