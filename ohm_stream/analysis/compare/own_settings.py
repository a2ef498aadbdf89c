"""What the compared markets were opened with, and what a setup would keep of that."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from ohm_stream.analysis.compare.setups import Setup
from ohm_stream.analysis.compare.ways import Way, obstacle
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.market.events import DEFAULT_MARKET
from ohm_stream.market.settings import MarketSettings, Spec
from ohm_stream.mechanisms.catalog import ALONE


@dataclass(frozen=True)
class OwnMarket:
    name: str
    settings: MarketSettings
    has_rounds: bool
    repeats_persons: bool
    against_truthful: str | None  # what it needs that ttc-chain cannot do

    @classmethod
    def of(cls, log: MarketLog) -> "OwnMarket":
        persons, forgets = {}, 0  # after a `forget`, a name may come again
        for event in log.all_events():
            forgets += event["type"] == "forget"
            if event["type"] == "arrival":
                persons[forgets, event["agent"]] = event.get("person", event["agent"])
        repeats = len(set(persons.values())) < len(persons)
        against = obstacle([log], Spec("ttc-chain", {}))
        return cls(log.market, log.settings, log.has_rounds, repeats, against)


class OwnSettings:
    """Simulated markets have none."""

    def __init__(self, markets: Sequence[OwnMarket]) -> None:
        self.markets = markets
        settings = [market.settings for market in markets]
        ways = [Way(each.settle, each.mechanisms[0]) for each in settings]
        self.way = ways[0] if ways and ways.count(ways[0]) == len(ways) else None
        self.are_alike = all(each == settings[0] for each in settings)
        self.is_alone = all(each.is_alone for each in settings)
        self.has_proposals = any(each.has_proposals for each in settings)
        self.has_rounds = any(market.has_rounds for market in markets)
        self.longest = min(filter(None, (each.longest for each in settings)), default=None)
        self.against_truthful = next(filter(None, (x.against_truthful for x in markets)), None)

    def is_kept_by(self, setup: Setup) -> bool:
        way = setup.settle, setup.runs[0]["spec"]  # as text, in which a plug-in's types are lost
        return self.way is not None and (self.way.settle, str(self.way.spec)) == way

    def loses_approval(self, setup: Setup) -> bool:
        return self.has_proposals and setup.spec.name != "sd-safe"

    def loses_limit(self, setup: Setup) -> bool:
        return _longest(setup) > (self.longest or inf)

    def loses_rounds(self, setup: Setup) -> bool:
        settings = MarketSettings((setup.spec,), settle=setup.settle)
        return self.has_rounds and not settings.has_rounds

    def loses_shadows(self, setup: Setup) -> bool:
        return setup.settle != ALONE and any(x.settings.mechanisms[1:] for x in self.markets)

    def distance(self, setup: Setup) -> tuple[float, ...]:
        """How much it changes. Of the limits on a swap, the nearest is best."""
        changes = (0, 0)
        if self.way:
            changes = setup.spec != self.way.spec, setup.settle != self.way.settle
        losses = self.loses_approval(setup), self.loses_rounds(setup), self.loses_limit(setup)
        return (*losses, *changes, abs(_longest(setup) - self.longest) if self.longest else 0)

    def opening(self, setup: Setup) -> dict[str, Any]:
        """The `open` event for it, with whatever else all the markets' have."""
        first, *others = [_others(market, setup) for market in self.markets] or [{}]
        shared = {k: v for k, v in first.items() if all(x.get(k) == v for x in others)}
        market = {"market": shared.pop("market")} if "market" in shared else {}
        way = {"settle": setup.settle, "mechanism": str(setup.spec)}
        return {"type": "open"} | market | way | shared


def _longest(setup: Setup) -> float:
    return MarketSettings((setup.spec,)).longest or inf


def _others(market: OwnMarket, setup: Setup) -> dict[str, Any]:
    """Its settings that are no defaults, and that can go with the setup."""
    own, name = market.settings, setup.spec.name
    fields: dict[str, Any] = dict(own.as_opening(market.name))
    shadows = [spec.to_json() for spec in own.mechanisms[1:] if spec.name != name]
    fields["shadows"] = shadows if setup.settle == ALONE else []
    dropped = ["type", "settle", "mechanism", *["confirm_within"] * (name != "sd-safe")]
    defaults = {"market": DEFAULT_MARKET, "clock": "wall", "gap": "0s"}
    return {k: v for k, v in fields.items() if v and k not in dropped and v != defaults.get(k)}
