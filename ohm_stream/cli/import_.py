"""`import`."""

from typing import Annotated

import typer

from ohm_stream.cli.log_output import MarketName, check_market, write_log
from ohm_stream.cli.model_options import Seed
from ohm_stream.cli.output_file import check_output, output_to
from ohm_stream.cli.shared_options import OutputOption
from ohm_stream.cli.terminal import FAILED, Settle, say


def import_command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Or - for standard input.")],
    output: OutputOption = None,
    market: MarketName = None,
    file_format: Annotated[
        str | None,
        typer.Option("--format", metavar="csv|xlsx|wants|preflib", help="[default: detected]"),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=TITLE",
            help="agent, item, title, tags, arrival, departure, expires; choices, grid or scores.",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="TITLE", help="A column that is not to be read.")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2026.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of times with no offset. [default: UTC]")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="If it is not Unicode, as cp1251.")
    ] = None,
    stagger: Annotated[
        bool, typer.Option("--stagger", help="Draw stays where the file has no times.")
    ] = False,
    seed: Seed = 0,
    settle: Annotated[Settle, typer.Option(help="How the market settles.")] = Settle.ALONE,
    verbose: Annotated[bool, typer.Option("--verbose", help="List every warning.")] = False,
) -> None:
    """Turn a sheet, want lists or PrefLib data into a log."""
    from ohm_stream.formats.imports.events import as_events
    from ohm_stream.formats.imports.hints import Hints
    from ohm_stream.formats.imports.reading import read_file
    from ohm_stream.formats.imports.remarks import Remarks
    from ohm_stream.formats.imports.summary import summary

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
