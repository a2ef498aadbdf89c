"""`stopped`."""

from pathlib import Path

from ohm_stream.cli import options
from ohm_stream.cli.output.terminal import say, write_json, write_lines
from ohm_stream.cli.shard_access import operate
from ohm_stream.cli.target import Target
from ohm_stream.engine.admin.commands import stopped_markets


def stopped_command(
    data: options.Data = Path("ohm-data"),
    as_json: options.JsonOption = False,
    cluster: options.Cluster = None,
    prefix: options.Prefix = "ohm",
    ca_file: options.CaFile = None,
) -> None:
    """List the markets that a fault has stopped, each with its cause."""
    stopped = operate(Target(data, cluster, prefix, ca_file), stopped_markets, writes=False)
    if as_json:
        write_json({"markets": [{"market": m, "cause": cause} for m, cause in stopped.items()]})
    elif stopped:
        write_lines(f"{market}: {cause}" for market, cause in stopped.items())
    else:
        say("no market is stopped")
