"""`import`."""

from typing import Annotated

import typer

from ohm_stream.cli.log_output import MarketName, check_market, write_log
from ohm_stream.cli.model_options import (
    Seed,
)
from ohm_stream.cli.terminal import FAILED, Settle, say


def import_command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Or - for standard input.")],
    market: MarketName = None,
    file_format: Annotated[
        str | None,
        typer.Option("--format", metavar="csv|xlsx|wants|preflib", help="[default: detected]"),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=TITLE", help="agent, item, tags, arrival, departure, choices."),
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
) -> None:
    """Turn a sheet, want lists or PrefLib data into a log."""
    from ohm_stream.formats.imports.listings import Remarks, as_events
    from ohm_stream.formats.imports.reading import Hints, read_listings

    check_market(market)
    remarks = Remarks(file, say)
    hints = Hints(file_format, column or [], day_first, timezone, encoding, seed)
    listings = read_listings(file, hints, remarks)
    write_log(as_events(listings, market, stagger, seed, remarks, settle.value))
    say(f"imported {len(listings):,} agents")
    if remarks.left_out:
        say(f"rows left out: {remarks.left_out:,}")
        raise typer.Exit(FAILED)
