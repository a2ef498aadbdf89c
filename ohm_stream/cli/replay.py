"""`replay`."""

from typing import Annotated

import typer

from ohm_stream.cli.replay_run import FileFormat, run_replay
from ohm_stream.cli.shared_options import LogArgument, MechanismsOption, OutputOption


def replay_command(
    log: LogArgument,
    mechanism: MechanismsOption = None,
    close: Annotated[bool, typer.Option("--close", help="Make everyone leave at the end.")] = False,
    expect: Annotated[
        str | None, typer.Option(metavar="FILE", help="Fail unless these are the decisions.")
    ] = None,
    output_format: Annotated[
        FileFormat | None,
        typer.Option("--format", help="[default: by -o's suffix, table on a terminal, else jsonl]"),
    ] = None,
    output: OutputOption = None,
) -> None:
    """Decide a recorded log."""
    run_replay(log, mechanism or (), close, expect, output_format, output)
