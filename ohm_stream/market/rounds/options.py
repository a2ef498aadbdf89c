"""Lists the options of everyone who can take part in a round, in bounded memory."""

from array import array
from itertools import accumulate
from typing import Final

from ohm_stream.mechanisms.swaps.nodes import Listing, Node
from ohm_stream.mechanisms.swaps.vetoes import Vetoes

# One tag can make everyone an option of everyone. Beyond this, only some options are listed.
MOST_OPTIONS = 4_000_000
_LEAST_SHARE: Final = 16


class Options:
    """As a `Problem` has them. `matched` are the agents whose lists match anything."""

    def __init__(self, nodes: list[Node], vetoes: Vetoes | None) -> None:
        self.options, self.ranks = array("i"), array("i")
        self.matched: list[int] = []
        self._nodes, self._vetoes = nodes, vetoes
        self._matches: dict[str, list[int]] = {}
        for number, node in enumerate(nodes):
            for label in node.labels:
                self._matches.setdefault(label, []).append(number)
        count = self._count()
        self.are_all = count <= MOST_OPTIONS
        # Everyone then looks only within her own block, which keeps its share of short cycles.
        self._blocks = 1 << (max(count - 1, 0) // MOST_OPTIONS).bit_length()
        self._shares: dict[str, list[list[int]]] = {}
        most = len(nodes) if self.are_all else max(_LEAST_SHARE, 2 * MOST_OPTIONS // len(nodes))
        counts = [self._list(number, most) for number in range(len(nodes))]
        self.starts = array("q", accumulate(counts, initial=0))

    def _count(self) -> int:
        count, matches = 0, self._matches
        for node in self._nodes:
            count += sum(map(len, filter(None, map(matches.get, node.wanted))))
        return count

    def _list(self, number: int, most: int) -> int:
        nodes, matches, vetoes = self._nodes, self._matches, self._vetoes
        node, is_matched = nodes[number], False
        taker = node if vetoes is not None and isinstance(node, Listing) else None
        found: dict[int, int] = {}
        for rank, entry in enumerate(node.entries, 1):
            if (members := matches.get(entry)) is None:
                continue
            is_matched = True
            if self._blocks > 1 and len(members) >= 2 * _LEAST_SHARE:
                members = self._share(entry, number)
            for member in members:
                match = nodes[member]
                if member in found or not node.accepts(entry, match):
                    continue
                is_vetoed = (
                    vetoes
                    and taker
                    and isinstance(match, Listing)
                    and not vetoes.allows(taker, match)
                )
                if not is_vetoed:
                    found[member] = rank
            if len(found) >= most:
                break
        if is_matched and node.is_agent:
            self.matched.append(number)
        self.options.fromlist(list(found)[:most])
        self.ranks.fromlist(list(found.values())[:most])
        return min(len(found), most)

    def _share(self, label: str, taker: int) -> list[int]:
        """A smaller crowd has fewer shares, each of which is several blocks."""
        if (shares := self._shares.get(label)) is None:
            members = self._matches[label]
            count = min(self._blocks, 1 << (len(members) // _LEAST_SHARE).bit_length() - 1)
            shares = self._shares[label] = [[] for _ in range(count)]
            for member in members:
                shares[_block_of(member) % count].append(member)
        return shares[_block_of(taker) % len(shares)]


def _block_of(number: int) -> int:
    """Mixed, since the line may have a pattern."""
    return number * 2_654_435_761 >> 20
