"""The arguments and options that several commands have."""

from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.cli.output.decisions import Format

LogArgument = Annotated[
    str, typer.Argument(metavar="LOG", help="A log of events, or - for standard input.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Write JSON instead of text.")]
JsonLinesOption = Annotated[
    bool, typer.Option("--json", help="Write each decision as a line of JSON, like --format jsonl.")
]
MarketOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Leave out all markets but this one.")
]
MechanismsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--mechanism",
        "-m",
        metavar="NAME",
        help="Use this mechanism instead of the log's. Any after the first are shadows, which "
        "decide too but bind nobody.",
    ),
]
FormatOption = Annotated[
    Format | None,
    typer.Option(
        "--format",
        metavar="|".join(Format),
        help="Without it, a terminal gets a table, and a pipe or a file gets jsonl.",
    ),
]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write to FILE, not to standard output."),
]
