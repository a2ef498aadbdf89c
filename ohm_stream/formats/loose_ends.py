"""What a replay leaves open. These are usually typing mistakes."""

from collections.abc import Iterable, Iterator, Mapping

from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import quoted
from ohm_stream.market.events import DEFAULT_MARKET, Event
from ohm_stream.market.state import MarketState
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOT, NOTHING, ONE

_EXAMPLES = 8


class LooseEnds:
    def __init__(self, markets: Mapping[str, MarketState]) -> None:
        self._markets = markets
        self._ranked: dict[str, set[str]] = {}
        self._prune_at: dict[str, int] = {}
        self._offered: dict[str, set[str]] = {}  # beside the items that the market remembers

    def note(self, event: Event, decisions: list[Decision]) -> None:
        if "ranking" not in event and event["type"] != "vacancy":
            return
        name = event.get("market", DEFAULT_MARKET)
        if name not in self._ranked:
            self._ranked[name], self._offered[name], self._prune_at[name] = set(), set(), 0
        ranked = self._ranked[name]
        ranked.update(event.get("ranking", ()))
        if "tags" in event:
            self._offered[name].update(TAG + tag for tag in event["tags"])
        if not self._markets[name].settings.is_alone:
            if event["type"] != "rerank":
                self._offered[name].add(event.get("item") or event["agent"])
            if "groups" in event:
                ranked.update(*event["groups"].values())
        if len(ranked) > self._prune_at[name]:
            self._ranked[name] = self._unmatched(name)
            self._prune_at[name] = 4 * len(self._ranked[name]) + 4096

    def report(self) -> Iterator[str]:
        """It never says who ranked what."""
        if not self._markets:
            yield "no event was applied: check the file"
        for name, market in self._markets.items():
            if not market.arrivals:
                yield f"{name}: nobody arrived in this market: check its spelling"
            if name in self._ranked and (unmatched := sorted(self._unmatched(name))):
                yield f"{name}: ranked, but never arrived: {examples(unmatched)}"
            if market.present:
                yield f"{name}: still present (--close decides them): {examples(market.present)}"
            if market.late_events:
                yield f"{name}: events applied later than their `at`: {market.late_events:,}"

    def _unmatched(self, name: str) -> set[str]:
        market = self._markets[name]
        unmatched = self._ranked[name].difference(market.past.items) - self._offered[name]
        if market.settings.is_alone:
            return unmatched
        return {each for each in unmatched if not each.startswith((NOT, ONE)) and each != NOTHING}


def examples(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _EXAMPLES:,} more" if len(names) > _EXAMPLES else ""
    return ", ".join(map(quoted, names[:_EXAMPLES])) + more
