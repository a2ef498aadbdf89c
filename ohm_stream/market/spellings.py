"""One object for each name that a market's recent rankings have.

A name comes again in many rankings. Shared, it takes less memory, stays in the processor's cache,
and is compared at a glance wherever it is looked up afterwards.
"""


class Spellings:
    def __init__(self) -> None:
        # Once it is full, the older half is dropped, whether those names arrived or not.
        self.recent: dict[str, str] = {}
        self._rankings = 0  # since then

    def of_ranking(self, ranking: list[str], present: int) -> list[str]:
        self._rankings += 1
        # A few who stay briefly may rank far more names than there are of them.
        kept = 3 * present + (4096 if self._rankings < 8 * present else 64)
        if len(self.recent) > 2 * kept:
            newest = list(self.recent)[-kept:]
            self.recent, self._rankings = dict(zip(newest, newest, strict=True)), 0
        return list(map(self.recent.setdefault, ranking, ranking))

    def of_name(self, name: str) -> str:
        return self.recent.setdefault(name, name)
