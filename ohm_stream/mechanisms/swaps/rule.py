"""What a market that settles together asks of its mechanism."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick


class SwapRule(Protocol):
    """Its answers depend on the board alone, so a snapshot holds nothing of it.

    The market tells it of each change, once the board has it.
    """

    def added(self, node: Node) -> None:
        """A rule with no state of its own ignores this."""
        return

    def removed(self, nodes: Sequence[Node]) -> None:
        """They are one node, or all that it knows of one swap."""
        return

    def loosened(self, node: Node) -> None:
        """Her calendar has changed, so she may have more options."""
        return

    def swap_from(self, leaver: Listing) -> list[Pick]:
        """Empty if she keeps her item. If it leaves her out, the market asks again."""

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        """Those that wait for no departure, after an event in which `changed` came or reranked.

        The market carries each out before it asks for the next.
        """
        return iter(())

    def unblocked_swap(self) -> list[Pick]:
        """One that a fall or a calendar has made possible, once nothing else is due."""
        return []

    def at_rest(self) -> None:
        """The board is as an event has left it, so no swap is due."""
        return
