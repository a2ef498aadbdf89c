"""`migrate`."""

from pathlib import Path
from typing import Annotated

from ohm_stream.cli import options
from ohm_stream.cli.output.terminal import say
from ohm_stream.cli.target import Target


def migrate_command(
    cluster: Annotated[str, options.setting("cluster", "URL,…", "The NATS servers to move to.")],
    data: options.Data = Path("ohm-data"),
    shards: options.Shards = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
) -> None:
    """Copy a backup or an idle data folder into a cluster."""
    from ohm_stream.cluster.migration import migrate
    from ohm_stream.runtime.logs import log_to_standard_error

    target = Target(data, cluster, prefix, ca_file)

    async def move() -> int:
        async with target.store() as store:
            return await migrate(data, store, shards)

    log_to_standard_error("warning")
    say(f"copied {target.run(move()):,} events, with the same decisions: start the workers")
