"""One object for each name that a market's recent rankings have.

A name comes again in many rankings. Shared, it takes less memory, stays in the processor's cache,
and is compared at a glance wherever it is looked up afterwards.
"""


class Spellings:
    def __init__(self) -> None:
        # It is replaced when it is full, so names that never arrive do not pile up.
        self.recent: dict[str, str] = {}

    def of_ranking(self, ranking: list[str], present: int) -> list[str]:
        if len(self.recent) > 4 * present + 64:
            self.recent = {}
        recent = self.recent
        return [recent.setdefault(entry, entry) for entry in ranking]

    def of_item(self, item: str) -> str:
        return self.recent.setdefault(item, item)
