"""An agent, who also stands for the item that she brought."""

from collections.abc import Sequence
from typing import Final

TAG: Final = "tag:"


class Agent:
    """One visit to a market. A mechanism names an item by the `Agent` who brought it.

    `number` counts a market's arrivals from 0, so a lower number is an older item. `tags` are
    spelt as ranking entries (`tag:single`). A mechanism reads these fields and never sets them.
    """

    __slots__ = ("departs_at_us", "item", "meta", "name", "number", "ranking", "tags")

    def __init__(
        self,
        number: int,
        name: str,
        item: str,
        ranking: Sequence[str],
        tags: Sequence[str] = (),
        departs_at_us: int | None = None,
        meta: str | None = None,
    ) -> None:
        self.number = number
        self.name = name
        self.item = item
        self.ranking = ranking
        self.tags = tags
        self.departs_at_us = departs_at_us
        self.meta = meta

    def __repr__(self) -> str:
        return f"Agent({self.name!r}, item={self.item!r})"

    def wanted(self) -> Sequence[str]:
        """The entries above her own item."""
        ranking = self.ranking
        return ranking[: ranking.index(self.item)] if self.item in ranking else ranking

    def rank_of(self, owner: "Agent") -> int | None:
        """The position, from 1, of the first entry that matches `owner`'s item."""
        ranking = self.ranking
        if owner.tags and owner is not self:
            labels = {owner.item, *owner.tags}
            return next((i for i, entry in enumerate(ranking, 1) if entry in labels), None)
        return ranking.index(owner.item) + 1 if owner.item in ranking else None
