"""`simulate`."""

from ohm_stream.analysis.simulate import simulate
from ohm_stream.cli.model_options import (
    Agents,
    Choices,
    Preferences,
    Rate,
    Seed,
    Spread,
    StayOption,
    model_of,
)
from ohm_stream.cli.output.logs import MarketName, check_market, write_log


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
    """Write the log of a made-up market."""
    check_market(market)
    model = model_of(agents, rate, stay, choices, preferences, spread, seed)
    write_log(simulate(model._replace(market=market)))
