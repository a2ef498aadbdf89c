"""What a replay leaves open. These are usually typing mistakes."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from ohm_stream.formats.log_start import start_of
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import quoted
from ohm_stream.market.events import DEFAULT_MARKET, Event
from ohm_stream.market.state import MarketState
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOT, NOTHING, ONE

_EXAMPLES = 8
# Past so many names in one market that have not come, only the first in order are followed.
FOLLOWED = 25_000


class _Awaited:
    """The names that one market's rankings have, and that have not arrived."""

    def __init__(self, market: MarketState) -> None:
        self.is_whole = True
        self.is_cut = False
        self._market = market
        self._is_alone: bool = market.settings.is_alone
        self._recent = market.spellings.recent
        self._earlier: set[str] = set()
        self._offered: set[str] = set()  # beside the items that the market remembers
        self._prune_at = 4096

    def note(self, event: Event) -> None:
        if self._market.spellings.recent is not self._recent:
            self._add(self._recent)
            self._recent = self._market.spellings.recent
        if "tags" in event:
            self._offered.update([TAG + tag for tag in event["tags"]])
        if not self._is_alone:
            if event["type"] != "rerank":
                self._offered.add(event.get("item") or event["agent"])
            for entries in event.get("groups", {}).values():
                self._add(entries)

    def begin_with(self, listings: Collection[Event]) -> None:
        self.is_cut = True
        for event in listings:
            self.note(event)
        for event in listings:
            self._add(event.get("ranking", ()))

    def names(self) -> list[str]:
        return sorted(self._unmatched(self._earlier.union(self._recent)))

    def _add(self, entries: Iterable[str]) -> None:
        self._earlier.update(entries)
        if len(self._earlier) > self._prune_at:
            names = self._unmatched(self._earlier)
            if len(names) > FOLLOWED:
                names, self.is_whole = sorted(names)[:FOLLOWED], False
            self._earlier, self._prune_at = set(names), 2 * len(names) + 4096

    def _unmatched(self, ranked: set[str]) -> list[str]:
        names = ranked.difference(self._market.past.items) - self._offered
        if self._is_alone:
            return list(names)
        return [each for each in names if not each.startswith((NOT, ONE)) and each != NOTHING]


class ReplayWarnings:
    def __init__(self, markets: Mapping[str, MarketState]) -> None:
        self._markets = markets
        self._awaited: dict[str, _Awaited] = {}

    def note(self, event: Event, decisions: list[Decision]) -> None:
        if "ranking" in event or event["type"] in ("vacancy", "state"):
            name = event.get("market", DEFAULT_MARKET)
            awaited = self._awaited.get(name)
            if awaited is None:
                awaited = self._awaited[name] = _Awaited(self._markets[name])
            if event["type"] != "state":
                awaited.note(event)
            elif start := start_of(self._markets[name], event):
                awaited.begin_with(start.listings.values())

    def unmatched(self, market: str) -> str | None:
        if (awaited := self._awaited.get(market)) and (names := awaited.names()):
            what = "not on offer since the cut" if awaited.is_cut else "never arrived"
            return f"ranked, but {what}: {examples(names, awaited.is_whole)}"
        return None

    def report(self) -> Iterator[str]:
        """It never says who ranked what."""
        if not self._markets:
            yield "no event was applied: check the file"
        for name, market in self._markets.items():
            if not market.arrivals:
                yield f"{name}: nobody arrived in this market: check its spelling"
            if text := self.unmatched(name):
                yield f"{name}: {text}"
            if proposals := [str(each.proposal) for each in market.open_proposals()]:
                yield f"{name}: proposals still open (--close ends them): {_some(proposals)}"
            if market.present:
                yield f"{name}: still present (--close decides them): {examples(market.present)}"
            if market.late_events:
                yield f"{name}: events applied later than their `at`: {market.late_events:,}"


def examples(names: Iterable[str], are_all: bool = True) -> str:
    return _some([quoted(name) for name in names], are_all)


def _some(listed: list[str], are_all: bool = True) -> str:
    shown, more = ", ".join(listed[:_EXAMPLES]), len(listed) - _EXAMPLES
    return f"{shown} and {'' if are_all else 'at least '}{more:,} more" if more > 0 else shown
