"""A search for a false list that pays, under `ttc-chain` together."""

import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, permutations
from math import perm
from typing import NamedTuple

from ohm_stream.analysis.audit.findings import Finding, finding, no_lie_pays
from ohm_stream.analysis.audit.ranking_routes import routes_to
from ohm_stream.analysis.compare.changed_logs import as_acted
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.swaps.rounds import RoundMarket
from ohm_stream.market.swaps.together import owner_of
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick
from ohm_stream.mechanisms.swaps.rule import SwapRule

_MOST_PERMUTED = 8
_LONGEST_SAMPLED = 4


class _Watched(SwapRule):
    """The mechanism, with what each agent took. A decision lacks the tags that a list may name."""

    def __init__(self, log: MarketLog) -> None:
        self.picks: dict[str, Pick] = {}
        market = RoundMarket(log.market, log.settings, lambda _: self)
        self.driver = Driver.of(market)
        self._rule = log.settings.swap_rule(market.offers.board)

    def added(self, node: Node) -> None:
        self._rule.added(node)

    def removed(self, nodes: Sequence[Node]) -> None:
        self._rule.removed(nodes)

    def swap_from(self, leaver: Listing) -> list[Pick]:
        swap = self._rule.swap_from(leaver)
        self.picks.update({owner_of(p.taker): p for p in swap or [Pick(leaver, leaver, None)]})
        return swap

    def play(self, events: Iterable[Event], until: str | None = None) -> dict[str, Pick]:
        """To the close, or `until` that agent is settled."""
        for event in chain(events, [Event(type="close")]):
            with suppress(Rejected):  # her lie may have sent off the event's agent
                self.driver.decide(event)
            if until in self.picks:
                break
        return self.picks


class _Liar(NamedTuple):
    truth: Pick
    event: Event  # the last that gave her list


def audit_lists(log: MarketLog, budget_steps: int, seed: int) -> Finding:
    """It tries every list of items and tags if the budget allows, and else a seeded sample."""
    log = as_acted(log) if log.forgets else log
    played = log.play(Driver.opened(log.market, log.settings), lambda _: None)
    events = [each.event for each in played]
    entries = _entries_of(events)
    liars = list(_hopeful(events, _Watched(log).play(events)))
    most = max(1, budget_steps // (len(events) + 1))
    size = min(len(entries), _MOST_PERMUTED + 1)
    count = len(liars) * sum(perm(size, length) for length in range(size + 1))
    is_exhaustive = not liars or (size <= _MOST_PERMUTED and count <= most)
    lies = _every_lie(liars, entries) if is_exhaustive else _some_lies(liars, entries, most, seed)
    tried = 0
    for tried, (liar, ranking) in enumerate(lies, 1):
        her = liar.truth.taker
        if (gets := _outcome(log, events, liar, ranking)) and _prefers(her, gets, liar.truth):
            gain = f"gets {quoted(gets.item)} instead of {quoted(liar.truth.taken.item)}"
            how = f"{quoted(owner_of(her))} {gain} by ranking [{', '.join(map(quoted, ranking))}]"
            about = {"agent": owner_of(her), "gets": gets.item}
            return finding(
                "WIC", "broken", "a lie pays", how, tried=tried, exhaustive=is_exhaustive, **about
            )
    return no_lie_pays("WIC", tried, is_exhaustive)


def _entries_of(events: list[Event]) -> list[str]:
    listed = [event for event in events if event["type"] in ("arrival", "vacancy")]
    items = {event.get("item") or event["agent"] for event in listed}
    return sorted(items | {f"tag:{tag}" for event in events for tag in event.get("tags", ())})


def _hopeful(events: list[Event], picks: dict[str, Pick]) -> Iterator[_Liar]:
    """Those to whom the promise is made, and who missed their first entry without withdrawing."""
    arrivals = [event for event in events if event["type"] == "arrival"]
    listings = Counter(event.get("person") or event["agent"] for event in arrivals)
    for agent, event in {event["agent"]: event for event in events if "ranking" in event}.items():
        pick = picks.get(agent)
        if pick and pick.rank != 1 and listings[pick.taker.person] == 1:
            yield _Liar(pick, event)


def _every_lie(liars: list[_Liar], entries: list[str]) -> Iterator[tuple[_Liar, Sequence[str]]]:
    for liar in liars:
        for length in range(len(entries) + 1):
            yield from ((liar, ranking) for ranking in permutations(entries, length))


def _some_lies(
    liars: list[_Liar], entries: list[str], count: int, seed: int
) -> Iterator[tuple[_Liar, Sequence[str]]]:
    """Some of her own entries in any order, and perhaps one that she does not want."""
    rng = random.Random(seed)
    for liar in rng.choices(liars, k=count):
        pool = [*liar.event["ranking"], rng.choice(entries)]
        yield liar, rng.sample(pool, rng.randint(1, min(len(pool), _LONGEST_SAMPLED)))


def _outcome(
    log: MarketLog, events: list[Event], liar: _Liar, ranking: Sequence[str]
) -> Listing | None:
    """What she takes in a swap, if she gives this list."""
    lie, agent = liar.event | {"ranking": list(ranking)}, liar.event["agent"]
    with_lie = (lie if event is liar.event else event for event in events)
    pick = _Watched(log).play(with_lie, until=agent).get(agent)
    return pick.taken if pick and pick.taken is not pick.taker else None


def _prefers(her: Listing, other: Listing, truth: Pick) -> bool:
    assert her.agent
    ranks = routes_to(other.labels, her.agent.ranking, her.item, {}).by_rank
    return bool(ranks) and (truth.rank is None or min(ranks) < truth.rank)
