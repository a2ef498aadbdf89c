"""`replay`."""

from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.replay_run import FileFormat, run_replay


def replay_command(
    log: options.LogArgument,
    mechanism: options.MechanismsOption = None,
    close: Annotated[
        bool, typer.Option("--close", help="Make everyone who is still present leave at the end.")
    ] = False,
    expect: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Fail unless the decisions are those in FILE."),
    ] = None,
    output_format: Annotated[
        FileFormat | None,
        typer.Option(
            "--format",
            metavar="|".join(FileFormat),
            help=options.FORMAT_OF_A_FILE,
        ),
    ] = None,
    as_json: options.JsonLinesOption = False,
    output: options.OutputOption = None,
    notices: Annotated[
        bool,
        typer.Option(
            "--notices",
            help="Print notices in place of decisions, as JSON Lines: proposals, falls and whole "
            "swaps.",
        ),
    ] = False,
) -> None:
    """Decide a recorded log, with no service."""
    run_replay(log, mechanism or (), close, expect, output_format, output, as_json, notices)
