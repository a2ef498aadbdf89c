"""A saved market as the journal keeps it: JSON with its settings, compressed and checksummed."""

import json
import zlib

from pydantic_core import to_json

from ohm_stream.market.driver import open_market
from ohm_stream.market.errors import UnusableSnapshot
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState, Saved

VERSION = 1


def take(market: MarketState) -> bytes | None:
    """None if one of its mechanisms cannot be saved."""
    if (saved := market.save()) is None:
        return None
    header = {"version": VERSION, "opening": market.settings.as_opening(market.name)}
    return zlib.compress(to_json(header | saved.header) + b"\n" + saved.body, level=1)


def restore(blob: bytes) -> MarketState:
    try:
        first_line, body = zlib.decompress(blob).split(b"\n")
        header = json.loads(first_line)
        if header["version"] != VERSION:
            raise UnusableSnapshot(f"it has version {header['version']}, not {VERSION}")
        opening = header["opening"]
        market = open_market(opening["market"], MarketSettings().updated_by(opening))
        market.restore(Saved(header, body))
    except (zlib.error, LookupError, TypeError, ValueError) as error:
        raise UnusableSnapshot(f"it is damaged ({type(error).__name__})") from error
    return market
