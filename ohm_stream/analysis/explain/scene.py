"""Why an agent could not take each listing that was on offer as she chose."""

from collections import deque
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, cast

from ohm_stream.analysis.explain.reasons import FEWER_TRADES, Reason
from ohm_stream.analysis.explain.tally import Effort, Tally, note
from ohm_stream.market.swaps.together import SwapMarket
from ohm_stream.mechanisms.swaps.nodes import ONE, Group, Listing, Node, Pick

_NO_SWAP = Reason(
    "no_swap", "no swap could give {it} to {her} and give {owner} something acceptable in return"
)
_GROUP_TWICE = Reason(
    "no_swap",
    "a swap for {it} would [have given|give] someone two items from a group that allows only one",
)


class Reach(NamedTuple):
    """Where an entry of her ranking leads, through all its groups."""

    wants: tuple[tuple[Node, str], ...]  # each item or tag, with the list that has it
    shut: tuple[str, ...]  # the labels of the groups that she could not use
    is_cut_short: bool


class Scene:
    """The board as she chose, after those before her in the swap."""

    def __init__(self, market: SwapMarket, her: Listing, before: Sequence[Pick]) -> None:
        self._offers, self._board, self._her = market.offers, market.offers.board, her
        self._leaver = before[0].taker if before else her
        self._used = {node: pick.taker for pick in before for node in (pick.taken, *pick.through)}
        self._longest = market.settings.longest
        self._maximises = market.settings.mechanisms[0].name == "max-trades"
        self._size = len(before) + 1
        self._plain = Group(
            0, her.person, "", ()
        )  # all her groups that strike nothing see the same
        self.effort = Effort()
        self.tallies: dict[Reach, Tally] = {}
        self.why_shut: dict[str, Reason] = {}  # by label, unless the group was spent before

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

    def examine(self, entry: str) -> Reach:
        """`tallies` then has the listings on offer that it leads to."""
        self.effort.begin_entry()
        if (reach := self._reach(entry)) not in self.tallies:
            tally = self.tallies[reach] = Tally(is_cut_short=reach.is_cut_short)
            for reader, label in reach.wants:
                listings = cast(Sequence[Listing], self._matches(label))
                for other in self.effort.afford(listings, tally):
                    reason = ruled_out(reader, label, other) or self._why_not(other)
                    note(tally.in_stay, other.age, other, reason)
        return reach

    def _reach(self, entry: str) -> Reach:
        lists: deque[tuple[Node, Iterable[str]]] = deque([(self._her, [entry])])
        wants: dict[tuple[Node, str], None] = {}
        shut, seen = list[str](), set[str]()
        while lists:
            reader, labels = lists.popleft()
            for label in labels:
                self.effort.left -= 1
                if self.effort.left < 0:
                    return Reach(tuple(wants), tuple(shut), True)
                if not label.startswith(ONE):
                    wants[reader, label] = None
                elif label not in seen:
                    seen.add(label)
                    if group := self._open_group(label):
                        lists.append((group if group.strikes else self._plain, group.wanted))
                    else:
                        shut.append(label)
        return Reach(tuple(wants), tuple(shut), False)

    def _open_group(self, label: str) -> Node | None:
        for group in self._matches(label):
            if not (reason := self._why_not_through(cast(Group, group))):
                return group
            self.why_shut[label] = reason
        return None

    def _matches(self, label: str) -> Sequence[Node]:
        return self._board.everything.matches.get(label, ())

    def _why_not_through(self, group: Group) -> Reason | None:
        if group not in self._used:
            return None
        clause = "{who} [had|would have] used up {it}{for_what} in the same swap"
        return Reason("spent", clause, who=self._used[group])

    def _why_not(self, other: Listing) -> Reason:
        if other in self._used:
            clause = "{who} [had already taken|would take] {it}{for_what} as part of that swap"
            return Reason("in_swap", clause, who=self._used[other])
        return self._why_no_option(other) or self._why_no_swap(other) or self._why_else()

    def _why_no_option(self, other: Listing) -> Reason | None:
        """Her list gives it, and here nothing else can take it from her options."""
        return None

    def _why_no_swap(self, other: Listing) -> Reason | None:
        if other not in self._needs:
            return _NO_SWAP
        if self._longest and (size := self._size + self._needs[other]) > self._longest:
            clause = f"a swap for {{it}} would [have needed|need] {size:,} people"
            return Reason("too_long", f"{clause}, and the limit is {self._longest:,}")
        return None

    def _why_else(self) -> Reason:
        """Wishes lead from it to an end of the swap, within `longest`."""
        return FEWER_TRADES if self._maximises else _GROUP_TWICE


def ruled_out(reader: Node, label: str, other: Listing) -> Reason | None:
    """If this list of hers does not give a listing that `label` matches."""
    if other.is_agent and other.person == reader.person:
        return Reason("own_person", "the offer of {item} came from {her}, so it does not count", "")
    if other.item == reader.own:
        return Reason("own_item", "taking {it} for the same item would change nothing", "")
    if reader.bars(label, other.labels):
        return Reason("struck", "the list that {her} gave rules out {it}", "")
    return None
