"""A market's state as checksummed JSON. It leaves out the `Past`, so it follows those present."""

import json
import zlib
from typing import Any

from pydantic_core import to_json

from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.protocols import Restorable

VERSION = 1
_COUNTERS = ("clock_us", "arrivals", "departures", "late_events", "closed")


class UnusableSnapshot(Exception):
    """Damaged, or of another version. The journal can rebuild the market without it."""


def take(market: MarketState) -> bytes | None:
    """None if one of its mechanisms cannot be saved."""
    agents = {agent.number: agent for agent in market.present.values()}

    def refer(agent: object) -> dict[str, int]:
        if not isinstance(agent, Agent):
            raise TypeError(f"a snapshot cannot hold a {type(agent).__name__}")
        agents[agent.number] = agent
        return {"$agent": agent.number}

    restorable = [each for each in market.mechanisms if isinstance(each, Restorable)]
    if len(restorable) < len(market.mechanisms):
        return None
    try:
        mechanisms = json.dumps([each.snapshot() for each in restorable], default=refer)
    except NotImplementedError:
        return None
    header = {
        "version": VERSION,
        "opening": market.settings.as_opening(market.name),
        "counters": [getattr(market, counter) for counter in _COUNTERS],
        "present": len(market.present),
        "agents": [
            (a._given_by, a.number, a.name, a.item, a.ranking, a.tags, a.departs_at_us, a.meta)
            for a in agents.values()
        ],
    }
    return zlib.compress(to_json(header) + b"\n" + mechanisms.encode(), level=1)


def restore(blob: bytes) -> MarketState:
    try:
        first_line, mechanisms = zlib.decompress(blob).split(b"\n")
        header = json.loads(first_line)
        if header["version"] != VERSION:
            raise UnusableSnapshot(f"it has version {header['version']}, not {VERSION}")
        return _rebuild(header, mechanisms)
    except (zlib.error, LookupError, TypeError, ValueError) as error:
        raise UnusableSnapshot(f"it is damaged ({type(error).__name__})") from error


def _rebuild(header: dict[str, Any], mechanisms: bytes) -> MarketState:
    opening = header["opening"]
    market = MarketState(opening["market"], MarketSettings().updated_by(opening))
    for counter, value in zip(_COUNTERS, header["counters"], strict=True):
        setattr(market, counter, value)
    agents = {}
    for given_by, number, name, item, ranking, tags, departs_at_us, meta in header["agents"]:
        agent = agents[number] = Agent(number, name, item, ranking, (*tags,), departs_at_us, meta)
        agent._given_by = given_by
        if len(agents) <= header["present"]:
            market.admit(agent)
    states = json.loads(
        mechanisms, object_hook=lambda data: agents[data["$agent"]] if "$agent" in data else data
    )
    for mechanism, state in zip(market.mechanisms, states, strict=True):
        if not isinstance(mechanism, Restorable):
            raise UnusableSnapshot("one of its mechanisms has no restore()")
        mechanism.restore(state)
    return market
