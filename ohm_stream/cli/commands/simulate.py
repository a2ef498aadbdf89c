"""`simulate`."""

from ohm_stream.analysis.simulate import simulate
from ohm_stream.cli import model_options
from ohm_stream.cli.output.logs import MarketName, check_market, write_log


def simulate_command(
    agents: model_options.Agents = 1000,
    rate: model_options.Rate = 60,
    stay: model_options.StayOption = "1h",
    choices: model_options.Choices = "8",
    preferences: model_options.Preferences = "impartial",
    spread: model_options.Spread = 0.5,
    seed: model_options.Seed = 0,
    market: MarketName = None,
) -> None:
    """Write the log of a made-up market."""
    check_market(market)
    model = model_options.model_of(agents, rate, stay, choices, preferences, spread, seed)
    write_log(simulate(model._replace(market=market)))
