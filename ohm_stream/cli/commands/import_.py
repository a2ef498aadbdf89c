"""`import`."""

from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.model_options import Seed
from ohm_stream.cli.output.logs import MarketName, check_market, write_log
from ohm_stream.cli.output.output_file import check_output, output_to
from ohm_stream.cli.output.terminal import FAILED, SETTLE_IN_WORDS, Settle, say


def import_command(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The file to read, or - for standard input.")
    ],
    output: options.OutputOption = None,
    market: MarketName = None,
    file_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="csv|xlsx|wants|preflib",
            help="The kind of file, if it is not recognised.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=TITLE",
            help="Say what the column with this title holds. ROLE is agent, item, title, tags, "
            "arrival, departure or expires, or for the wishes choices, grid or scores.",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="TITLE", help="Do not read the column with this title."),
    ] = None,
    day_first: Annotated[
        bool | None,
        typer.Option(
            "--day-first/--month-first", help="Whether 01/02/2026 is in February or in January."
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of times that name none: UTC unless set."),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The file's encoding if it is not Unicode, such as cp1251."
        ),
    ] = None,
    stagger: Annotated[
        bool, typer.Option("--stagger", help="If the file has no times, make up random stays.")
    ] = False,
    seed: Seed = 0,
    settle: Annotated[
        Settle, typer.Option(metavar="|".join(Settle), help=SETTLE_IN_WORDS)
    ] = Settle.ALONE,
    verbose: Annotated[bool, typer.Option("--verbose", help="List every warning.")] = False,
) -> None:
    """Turn a sheet, want lists or PrefLib data into a log."""
    from ohm_stream.importers.events import as_events
    from ohm_stream.importers.listings import Hints
    from ohm_stream.importers.reading import read_file
    from ohm_stream.importers.remarks import Remarks
    from ohm_stream.importers.summary import summary

    check_market(market)
    check_output(output, file)
    remarks = Remarks(file)
    hints = Hints(
        format=file_format,
        columns=column or (),
        ignored=ignore or (),
        day_first=day_first,
        timezone=timezone,
        encoding=encoding,
        seed=seed,
        stagger=stagger,
        settle=settle.value,
    )
    try:
        imported = read_file(file, hints, remarks)
        events = as_events(imported.listings, market, hints, remarks)
    finally:
        for line in remarks.every_line() if verbose else remarks.grouped_lines():
            say(line)
    with output_to(output):
        write_log(events)
    say("\n".join(summary(imported)))
    if remarks.left_out:
        say(f"rows left out: {remarks.left_out:,}")
    if remarks.failure:
        say(f"error: {remarks.failure}")
    if remarks.left_out or remarks.failure:
        raise typer.Exit(FAILED)
