"""The error for stored data that cannot be trusted."""

from ohm_stream.market.errors import Unusable, quoted

REPAIR = "run `ohm-stream verify --repair`, which rebuilds what it can, or restore a backup"
# With a market's name, the mark that says why it could not be rebuilt.
BEYOND_REPAIR = "damaged:"


class Damaged(Unusable):
    """Something that was stored is missing, or cannot be read. `detail` quotes none of it."""

    def __init__(self, detail: str, cure: str = "restore a backup") -> None:
        super().__init__(detail, cure)
        self.detail, self._cure = detail, cure

    @property
    def may_be_repaired(self) -> bool:
        return self._cure == REPAIR

    def __str__(self) -> str:
        return f"{self.detail}: {self._cure}"


def damaged_rows(table: str, market: str | None = None) -> Damaged:
    whose = "the journal" if market is None else f"market {quoted(market)}"
    return Damaged(f"{whose} has damaged or missing rows in the table {table}", REPAIR)
