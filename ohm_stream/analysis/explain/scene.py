"""Why an agent could not take each listing that was on offer as she chose."""

from collections import deque
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import cast

from ohm_stream.analysis.explain.reasons import Effort, Reason, Tally
from ohm_stream.market.errors import quoted
from ohm_stream.market.swaps.together import SwapMarket
from ohm_stream.mechanisms.swaps.nodes import ONE, Group, Listing, Node, Pick


class Scene:
    """The board as she chose, after those before her in the swap."""

    def __init__(self, market: SwapMarket, her: Listing, before: Sequence[Pick]) -> None:
        self._board, self._her = market.offers.board, her
        self._leaver = before[0].taker if before else her
        self._used = {node: pick.taker for pick in before for node in (pick.taken, *pick.through)}
        self._longest = market.settings.longest
        self._maximises = market.settings.mechanisms[0].name == "max-trades"
        self._size = len(before) + 1
        self._tallies: dict[tuple[str, Node | None], Tally] = {}
        self.effort = Effort()

    @cached_property
    def _needs(self) -> dict[Node, int]:
        return self._agents_needed()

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
        effort = self.effort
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
                if not (matches := self._matches(label)):
                    continue
                node = matches[0]
                if not isinstance(node, Group):
                    tally.include(self._tally_of_label(reader, label))
                elif reason := self._why_not_through(node):
                    tally.add(ONE + node.name, reason)
                elif node not in seen:
                    seen.add(node)
                    wants = self._board.demand.wants_of[node]
                    lists.append((node, (want.entry for want in wants)))
        return tally

    def _matches(self, label: str) -> Sequence[Node]:
        return self._board.everything.matches.get(label, ())

    def _why_not_through(self, group: Group) -> Reason | None:
        if group not in self._used:
            return None
        text = f"{_who(self._used[group])} had taken an item through it in this swap"
        return Reason("spent", text)

    def _tally_of_label(self, reader: Node, label: str) -> Tally:
        """All her groups that strike nothing see the same."""

        def judge(listing: Listing) -> tuple[str, Reason]:
            return listing.item, self._why_not(reader, label, listing)

        key = label, reader if reader.strikes or reader is self._her else None
        if key not in self._tallies:
            listings = cast(Sequence[Listing], self._matches(label))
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
        return self._why_no_option(other) or self._why_no_swap(other) or self._why_else()

    def _why_no_option(self, other: Listing) -> Reason | None:
        """Her list gives it, and here nothing else can take it from her options."""
        return None

    def _why_no_swap(self, other: Listing) -> Reason | None:
        if other not in self._needs:
            return Reason("no_swap", f"{_who(other)} could have got no option in return")
        if self._longest and (size := self._size + self._needs[other]) > self._longest:
            return Reason("too_long", f"the swap would have had {size:,} agents, over `longest`")
        return None

    def _why_else(self) -> Reason:
        """Wishes lead from it to an end of the swap, within `longest`."""
        if self._maximises:
            return Reason("fewer_trades", "it would allow fewer trades among those present")
        return Reason("no_swap", "the swap would have needed one of her groups twice")


def _who(listing: Listing) -> str:
    return quoted(listing.agent.name if listing.agent else listing.item)
