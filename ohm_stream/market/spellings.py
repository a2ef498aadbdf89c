"""One object for each name that a market's recent rankings have.

A name comes again in many rankings. Shared, it takes less memory, stays in the processor's cache,
and is compared at a glance wherever it is looked up afterwards.
"""


class Spellings:
    def __init__(self) -> None:
        # A name that no ranking has for two generations is dropped, whether it arrived or not.
        self.recent: dict[str, str] = {}
        self._older: dict[str, str] = {}
        self._rankings = 0  # in this generation

    def of_ranking(self, ranking: list[str], present: int) -> list[str]:
        self._rankings += 1
        # A few who stay briefly may rank far more names than there are of them.
        spare = 4096 if self._rankings < 8 * present else 64
        if len(self.recent) > 3 * present + spare:
            self.recent, self._older, self._rankings = {}, self.recent, 0
        recent = self.recent
        return [recent.get(entry) or self.of_name(entry) for entry in ranking]

    def of_name(self, name: str) -> str:
        shared = self._older.get(name, name)
        return self.recent.setdefault(shared, shared)
