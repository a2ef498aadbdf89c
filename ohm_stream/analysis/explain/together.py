"""Why an agent did not get her higher entries, in a market that settles together."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, cast

from ohm_stream.analysis.explain.reasons import Effort, Reason, Tally
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.swaps.together import SwapMarket
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.nodes import ONE, Group, Listing, Node, Pick
from ohm_stream.mechanisms.swaps.rule import SwapRule


class _Scene:
    """The board as she chose, after those before her in the swap."""

    def __init__(self, market: SwapMarket, her: Listing, before: Sequence[Pick]) -> None:
        self._board, self._her = market.offers.board, her
        self._leaver = before[0].taker if before else her
        self._used = {node: pick.taker for pick in before for node in (pick.taken, *pick.through)}
        self._longest = market.settings.longest
        self._maximises = market.settings.mechanisms[0].name == "max-trades"
        self._size = len(before) + 1
        self._needs = self._agents_needed()
        self._tallies: dict[tuple[str, Node | None], Tally] = {}
        self.effort = Effort()

    def _agents_needed(self) -> dict[Node, int]:
        """For each node from which the swap can end, the fewest more agents that this takes."""
        board = self._board
        ends = [self._leaver, *(x for row in board.vacant.matches.values() for x in row)]
        needs = dict.fromkeys(ends, 0)
        queue = deque(needs)
        while queue:
            node = queue.popleft()
            for label in node.labels:
                for other in board.demand.wanters(label):
                    if (
                        other not in needs
                        and other not in self._used
                        and other.accepts(label, node)
                    ):
                        needs[other] = needs[node] + other.is_agent
                        (queue.append if other.is_agent else queue.appendleft)(other)
        return needs

    def tally(self, entry: str) -> Tally:
        """Of the listings that an entry of her ranking matches, inside groups too."""
        matches, effort = self._board.everything.matches, self.effort
        lists: deque[tuple[Node, Iterable[str]]] = deque([(self._her, [entry])])
        tally, seen = Tally(), set[Node]()
        effort.begin_entry()
        while lists:
            reader, labels = lists.popleft()
            for label in labels:
                effort.left -= 1
                if effort.left < 0:
                    tally.is_cut_short = True
                    return tally
                if label not in matches:
                    continue
                node = matches[label][0]
                if not isinstance(node, Group):
                    tally.include(self._tally_of_label(reader, label))
                elif node in self._used:
                    text = f"{_who(self._used[node])} had taken an item through it in this swap"
                    tally.add(ONE + node.name, Reason("spent", text))
                elif node not in seen:
                    seen.add(node)
                    wants = self._board.demand.wants_of[node]
                    lists.append((node, (want.entry for want in wants)))
        return tally

    def _tally_of_label(self, reader: Node, label: str) -> Tally:
        """All her groups that strike nothing see the same."""

        def judge(listing: Listing) -> tuple[str, Reason]:
            return listing.item, self._why_not(reader, label, listing)

        key = label, reader if reader.strikes or reader is self._her else None
        if key not in self._tallies:
            listings = cast(list[Listing], self._board.everything.matches[label])
            self._tallies[key] = Tally.of(listings, judge, self.effort)
        return self._tallies[key]

    def _why_not(self, reader: Node, entry: str, other: Listing) -> Reason:
        if other.is_agent and other.person == reader.person:
            return Reason("own_person", "it is her own listing")
        if other.item == reader.own:
            return Reason("own_item", "it is a copy of her own item")
        if reader.bars(entry, other.labels):
            return Reason("struck", "an earlier not: of hers strikes it")
        if other in self._used:
            return Reason("in_swap", f"{_who(self._used[other])} had taken it in this swap")
        if other not in self._needs:
            return Reason("no_swap", f"{_who(other)} could have got no option in return")
        if self._longest and (size := self._size + self._needs[other]) > self._longest:
            return Reason("too_long", f"the swap would have had {size:,} agents, over `longest`")
        if self._maximises:
            return Reason("fewer_trades", "it would allow fewer trades among those present")
        return Reason("no_swap", "the swap would have needed one of her groups twice")


class _Watching(SwapRule):
    """The market's own rule, with a look at the board as she leaves."""

    def __init__(self, log: MarketLog, agent: str) -> None:
        self._agent = agent
        self._settings = log.settings
        self.market = SwapMarket(log.market, log.settings, self._wrap)
        self.came: dict[int, tuple[Listing, int]] = {}  # by age: its last form, and when it came
        self.her: Listing | None = None
        self.present: dict[int, Tally] = {}  # by position
        self.effort = Effort()
        self.spent: set[int] = set()
        self.listed = 0

    def _wrap(self, board: Board) -> SwapRule:
        self.board, self._rule = board, self._settings.swap_rule(board)
        return self

    def added(self, node: Node) -> None:
        self._rule.added(node)
        if isinstance(node, Listing):
            self.came[node.age] = node, self.came.get(node.age, (node, self.market.clock_us))[1]

    def removed(self, nodes: Sequence[Node]) -> None:
        self._rule.removed(nodes)

    def at_rest(self) -> None:
        self._rule.at_rest()

    def swap_from(self, leaver: Listing) -> list[Pick]:
        swap = self._rule.swap_from(leaver)
        self._look(swap or [Pick(leaver, leaver, None)])
        return swap

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        for swap in self._rule.swaps_due(changed):
            self._look(swap)
            yield swap

    def _look(self, swap: list[Pick]) -> None:
        for place, (her, _, rank, _) in enumerate(swap):
            if her.agent and her.agent.name == self._agent:
                scene, spent = (
                    _Scene(self.market, her, swap[:place]),
                    self.market.offers.spent,
                )
                above = dict(enumerate(her.entries[: rank - 1] if rank else her.entries, 1))
                self.her, self.listed = her, self.market.listed
                wanted, tally, self.effort = set(her.wanted), cache(scene.tally), scene.effort
                self.present = {n: tally(entry) for n, entry in above.items() if entry in wanted}
                self.spent = {n for n, entry in above.items() if entry in spent}


def explain_swap(log: MarketLog, agent: str, on_rejected: OnRejected) -> dict[str, Any]:
    watch = _Watching(log, agent)
    decisions = log.decide(driver := Driver.of(watch.market), on_rejected)
    if still_present := agent in watch.market.present:
        decisions += driver.close()
    if not (hers := next((each for each in decisions if each.agent == agent), None)):
        raise Unusable(f"--agent: the arrival of {quoted(agent)} is rejected: mend it")
    swap = [each for each in decisions if hers.swap and each.swap == hers.swap]
    return {
        "market": log.market,
        "mechanism": str(log.settings.mechanisms[0]),
        "settle": log.settings.settle,
        **{key: getattr(hers, key) for key in ("agent", "offered", "item", "owner", "rank")},
        "at": format_time(hers.at_us),
        "still_present": still_present,
        "withdrawn": hers.withdrawn,
        "swap": [{"agent": d.agent, "item": d.item, "owner": d.owner} for d in swap],
        "freed": swap[0].offered if swap and swap[0].freed else None,
        "entries": [] if hers.withdrawn else list(_entries(watch, hers, decisions)),
    }


def _entries(watch: _Watching, hers: Decision, made: list[Decision]) -> Iterator[dict[str, Any]]:
    assert watch.her
    assert watch.her.agent
    latest = {d.item: d for d in made if d.seq < (hers.swap or hers.seq)}
    by_label: dict[str, list[tuple[Listing, int]]] = {}
    for listing, came_us in watch.came.values():
        for label in listing.labels if listing.age != watch.her.age else ():
            by_label.setdefault(label, []).append((listing, came_us))

    def absent(listing: Listing, came_us: int) -> Reason:
        if listing.age >= watch.listed:
            return Reason("not_arrived", f"not yet arrived: it came at {format_time(came_us)}")
        if taker := latest.get(listing.item):
            how = "withdrew it" if taker.withdrawn else "left with it"
            when = format_time(taker.at_us)
            return Reason("gone", f"already gone: {quoted(taker.agent)} {how} at {when}")
        if listing.expires_at_us is not None and listing.expires_at_us < hers.at_us:
            return Reason("expired", f"it expired at {format_time(listing.expires_at_us)}")
        return Reason("gone", "already gone: it was no longer on offer")

    @cache
    def sum_up(entry: str, tally: Tally) -> dict[str, Any]:
        if not tally and entry.startswith(ONE):
            return {"reason": "none_there", "text": "none of its items was on offer"}
        if not tally:
            others = by_label.get(entry, ())
            tally = Tally.of(others, lambda each: (each[0].item, absent(*each)), watch.effort)
        return tally.sum_up(entry)

    for position, tally in watch.present.items():
        entry = watch.her.agent.ranking[position - 1]
        about = {"position": position, "entry": entry}
        if position in watch.spent:
            yield about | {"reason": "spent", "text": "spent: it had given its one item already"}
        else:
            yield about | sum_up(entry, tally)


def _who(listing: Listing) -> str:
    return quoted(listing.agent.name if listing.agent else listing.item)
