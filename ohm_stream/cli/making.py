"""`import` and `simulate`."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Annotated

import typer

from ohm_stream.analysis.simulate import PREFERENCES, Model, simulate
from ohm_stream.cli.terminal import FAILED, say, write
from ohm_stream.market import limits
from ohm_stream.market.codec import encode, is_market_name
from ohm_stream.market.errors import Unusable, quoted, suggestion
from ohm_stream.market.events import Event
from ohm_stream.market.times import SECOND_US, parse_duration

Agents = Annotated[int, typer.Option(metavar="N", min=1, help="How many come.")]
Rate = Annotated[float, typer.Option(metavar="N", help="Arrivals an hour.")]
StayOption = Annotated[str, typer.Option(metavar="DURATION", help="The mean stay.")]
Choices = Annotated[str, typer.Option(metavar="N|N-M", help="The length of a ranking.")]
Preferences = Annotated[str, typer.Option(metavar="MODEL", help=f"{', '.join(PREFERENCES)}.")]
Spread = Annotated[
    float, typer.Option(metavar="0..1", help="For mallows and urn: 0 is the most alike.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same result.")]
MarketName = Annotated[str | None, typer.Option(metavar="NAME", help="The market's name.")]
_LONGEST_LOG_S = 1000 * 365 * 86_400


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
) -> None:
    """Turn a sheet, want lists or PrefLib data into a log."""
    from ohm_stream.formats.imports.listings import Remarks, as_events
    from ohm_stream.formats.imports.reading import Hints, read_listings

    _check_market(market)
    remarks = Remarks(file, say)
    hints = Hints(file_format, column or [], day_first, timezone, encoding, seed)
    listings = read_listings(file, hints, remarks)
    _write_log(as_events(listings, market, stagger, seed, remarks))
    say(f"imported {len(listings):,} agents")
    if remarks.left_out:
        say(f"rows left out: {remarks.left_out:,}")
        raise typer.Exit(FAILED)


def simulate_command(
    agents: Agents = 1000,
    rate: Rate = 60,
    stay: StayOption = "1h",
    choices: Choices = "8",
    preferences: Preferences = "impartial",
    spread: Spread = 0.5,
    seed: Seed = 0,
    market: MarketName = None,
) -> None:
    """Write a seeded log of a made-up market."""
    _check_market(market)
    model = model_of(agents, rate, stay, choices, preferences, spread, seed)
    _write_log(simulate(model._replace(market=market)))


def model_of(
    agents: int, rate: float, stay: str, choices: str, preferences: str, spread: float, seed: int
) -> Model:
    try:
        stay_s = parse_duration(stay) / SECOND_US
    except ValueError as error:
        raise Unusable(f"--stay must be {error}") from None
    lengths = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", choices.strip())
    fewest, most = (int(lengths[1]), int(lengths[2] or lengths[1])) if lengths else (1, 0)
    if not fewest <= most <= limits.RANKING_ENTRIES:
        raise Unusable(f"--choices: write 8 or 3-12, up to {limits.RANKING_ENTRIES:,}")
    if preferences not in PREFERENCES:
        cure = suggestion(preferences, PREFERENCES)
        raise Unusable(f"--preferences: {quoted(preferences)} is unknown: {cure}")
    if not 0 <= spread <= 1:
        raise Unusable("--spread must be from 0 to 1")
    if not 3600 * agents / _LONGEST_LOG_S < rate <= 3_600_000:
        raise Unusable("--rate must bring everyone within 1,000 years, and be 3,600,000 at most")
    return Model(agents, 3600 / rate, stay_s, most, fewest, preferences, spread, seed)


def _check_market(market: str | None) -> None:
    if market is not None and not is_market_name(market):
        raise Unusable(f"--market: {quoted(market)} is no name: use letters, digits, '_' or '-'")


def _write_log(events: Iterable[Event]) -> None:
    lines = map(encode, events)
    while part := list(islice(lines, 1000)):
        write(b"\n".join([*part, b""]))
