"""`resume`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.output.terminal import FAILED, say
from ohm_stream.cli.shard_access import operate
from ohm_stream.cli.target import Target
from ohm_stream.engine.admin.commands import release_deadlines, resume
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.names import is_market_name


def resume_command(
    market: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Resume this stopped market, once it is mended."),
    ] = None,
    deadlines: Annotated[
        bool, typer.Option("--deadlines", help="Release what `serve --hold-deadlines` holds.")
    ] = False,
    data: options.Data = Path("ohm-data"),
    cluster: options.Cluster = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
) -> None:
    """Let a stopped market, or held deadlines, go on.

    The service need not be restarted.
    """
    if (market is not None) == deadlines:
        raise Unusable("say what to resume: give either --market NAME or --deadlines")
    target = Target(data, cluster, prefix, ca_file)
    if market is None:
        were_held = operate(target, release_deadlines, writes=True)
        say("deadlines are released" if were_held else "deadlines were not held")
        return
    name = f"market {quoted(market)}"
    if not is_market_name(market):
        raise Unusable(f"--market: {quoted(market)} cannot name a market: check the spelling")
    result = operate(target, partial(resume, market=market), writes=False)
    if result["status"] == "unknown":
        raise Unusable(f"the journal has no {name}: check the spelling, and that it is not pruned")
    if result["status"] == "stopped":
        say(f"{name} is still stopped: {result['cause']}")
        raise typer.Exit(FAILED)
    say(f"{name} is resumed" if result["status"] == "resumed" else f"{name} is not stopped")
