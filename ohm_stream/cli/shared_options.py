"""The arguments and options that several commands have."""

from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.cli.decision_output import Format

LogArgument = Annotated[
    str, typer.Argument(metavar="LOG", help="A log of events, or - for standard input.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Write JSON instead of text.")]
MarketOption = Annotated[str | None, typer.Option(metavar="NAME", help="Only this market.")]
MechanismsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--mechanism",
        "-m",
        metavar="M",
        help="The first binds and any more are shadows, whatever the log's `open` says.",
    ),
]
FormatOption = Annotated[
    Format | None, typer.Option("--format", help="[default: table on a terminal, else jsonl]")
]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write there, not to standard output."),
]
