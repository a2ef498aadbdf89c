"""Starts the kind of market that its settings ask for."""

from ohm_stream.market.alone import PaperMarket
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState
from ohm_stream.market.together import SwapMarket


def open_market(name: str, settings: MarketSettings) -> MarketState:
    return PaperMarket(name, settings) if settings.is_alone else SwapMarket(name, settings)
