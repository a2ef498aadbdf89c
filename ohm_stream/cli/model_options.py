"""The options that describe a simulated market."""

import re
from typing import Annotated

import typer

from ohm_stream.analysis.simulate import PREFERENCES, Model
from ohm_stream.market import limits
from ohm_stream.market.errors import Unusable, quoted, suggestion
from ohm_stream.market.times import SECOND_US, parse_duration

Agents = Annotated[
    int, typer.Option(metavar="N", min=1, help="How many agents a simulated market has.")
]
Rate = Annotated[float, typer.Option(metavar="N", help="How many arrive in an hour.")]
StayOption = Annotated[str, typer.Option(metavar="DURATION", help="How long they stay on average.")]
Choices = Annotated[str, typer.Option(metavar="N|N-M", help="How many items each ranks.")]
Preferences = Annotated[
    str, typer.Option(metavar="MODEL", help=f"How rankings are drawn: {', '.join(PREFERENCES)}.")
]
Spread = Annotated[
    float,
    typer.Option(
        metavar="0..1", help="How much rankings differ under mallows and urn: least at 0."
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same result.")]
_LONGEST_LOG_S = 1000 * 365 * 86_400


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
