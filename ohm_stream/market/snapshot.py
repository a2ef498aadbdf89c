"""A market's state as checksummed JSON. It leaves out the `Past`, so it follows those present."""

import json
import zlib
from typing import Any

from pydantic_core import to_json

from ohm_stream.market.alone import PaperMarket, is_untaken
from ohm_stream.market.opening import open_market
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState
from ohm_stream.market.together import SwapMarket
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.protocols import Restorable
from ohm_stream.mechanisms.swaps.nodes import Group, Listing

VERSION = 1
_COUNTERS = ("clock_us", "arrivals", "departures", "late_events", "closed")

Header = dict[str, Any]


class UnusableSnapshot(Exception):
    """Damaged, or of another version. The journal can rebuild the market without it."""


def take(market: MarketState) -> bytes | None:
    """None if one of its mechanisms cannot be saved."""
    header: Header = {
        "version": VERSION,
        "opening": market.settings.as_opening(market.name),
        "counters": [getattr(market, counter) for counter in _COUNTERS],
    }
    body = None
    if isinstance(market, PaperMarket):
        body = _save_mechanisms(market, header)
    elif isinstance(market, SwapMarket):
        body = _save_offers(market)
    return body and zlib.compress(to_json(header) + b"\n" + body, level=1)


def restore(blob: bytes) -> MarketState:
    try:
        first_line, body = zlib.decompress(blob).split(b"\n")
        header = json.loads(first_line)
        if header["version"] != VERSION:
            raise UnusableSnapshot(f"it has version {header['version']}, not {VERSION}")
        opening = header["opening"]
        market = open_market(opening["market"], MarketSettings().updated_by(opening))
        for counter, value in zip(_COUNTERS, header["counters"], strict=True):
            setattr(market, counter, value)
        if isinstance(market, PaperMarket):
            _restore_mechanisms(market, header, body)
        elif isinstance(market, SwapMarket):
            _restore_offers(market, body)
    except (zlib.error, LookupError, TypeError, ValueError) as error:
        raise UnusableSnapshot(f"it is damaged ({type(error).__name__})") from error
    return market


def _save_mechanisms(market: PaperMarket, header: Header) -> bytes | None:
    """The agents go into the header: those present, and those whose items are still there."""
    agents = {agent.number: agent for agent in market.present.values()} | market.left_behind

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
    header["present"] = len(market.present)
    header["agents"] = [
        (a._given_by, a.number, a.name, a.item, a.ranking, a.tags, a.departs_at_us, a.meta)
        for a in agents.values()
    ]
    return mechanisms.encode()


def _restore_mechanisms(market: PaperMarket, header: Header, body: bytes) -> None:
    agents = {}
    for given_by, number, name, item, ranking, tags, departs_at_us, meta in header["agents"]:
        agent = agents[number] = Agent(number, name, item, ranking, (*tags,), departs_at_us, meta)
        agent._given_by = given_by
        if len(agents) <= header["present"]:
            market.admit(agent)
        elif is_untaken(agent):
            market.left_behind[number] = agent
    states = json.loads(
        body, object_hook=lambda data: agents[data["$agent"]] if "$agent" in data else data
    )
    for mechanism, state in zip(market.mechanisms, states, strict=True):
        if not isinstance(mechanism, Restorable):
            raise UnusableSnapshot("one of its mechanisms has no restore()")
        mechanism.restore(state)


def _save_offers(market: SwapMarket) -> bytes:
    def owner(listing: Listing) -> tuple[object, ...] | None:
        a = listing.agent
        return (a.name, a.ranking, a.departs_at_us, a.meta, listing.given_person) if a else None

    offers = market.offers
    listings = offers.listings()
    return to_json(
        {
            "listed": market.listed,
            "listings": [(x.age, x.item, x.tags, x.expires_at_us, owner(x)) for x in listings],
            "groups": [(g.age, g.person, g.name, g.definition) for g in offers.groups()],
            "spent": list(offers.spent),
        }
    )


def _restore_offers(market: SwapMarket, body: bytes) -> None:
    saved, listings = json.loads(body), []
    market.listed, market.offers.spent = saved["listed"], dict.fromkeys(saved["spent"])
    for age, item, tags, expires_at_us, owner in saved["listings"]:
        agent = person = None
        if owner:
            name, ranking, departs_at_us, meta, person = owner
            agent = Agent(age, name, item, ranking, (*tags,), departs_at_us, meta)
        listings.append(Listing(age, item, (*tags,), expires_at_us, agent, person))
    for node in (*(Group(*row) for row in saved["groups"]), *listings):
        market.offers.add(node)
    market.readmit(listings)
