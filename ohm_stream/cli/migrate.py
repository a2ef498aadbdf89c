"""`migrate`."""

import asyncio
from pathlib import Path
from typing import Annotated

from ohm_stream.cli import options
from ohm_stream.cli.options import tls_context
from ohm_stream.cli.terminal import say
from ohm_stream.mqtt.topics import Topics


def migrate_command(
    cluster: Annotated[str, options.setting("cluster", "URL,…", "The NATS servers to move to.")],
    data: options.Data = Path("ohm-data"),
    shards: options.Shards = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
) -> None:
    """Copy a stopped service's data folder into a cluster."""
    from ohm_stream.cluster.migration import migrate
    from ohm_stream.cluster.store import connected_store
    from ohm_stream.runtime.logs import log_to_standard_error

    async def move() -> int:
        tls = tls_context(ca_file, None, None)
        async with connected_store(cluster, Topics(prefix), tls, patient=False) as store:
            return await migrate(data, store, shards)

    log_to_standard_error("warning")
    say(f"copied {asyncio.run(move()):,} events, with the same decisions: start the workers")
