"""Why a market cannot be rebuilt from its history. Each stops that market alone."""

from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.market.errors import Unusable


class Contradiction(Unusable):
    def __init__(self, market: str, detail: str) -> None:
        super().__init__(
            f"market {market!r} contradicts the journal: {detail}. Nothing was changed. "
            "Run the release and the mechanisms that wrote it, or restore a backup"
        )
        self.detail = detail


class MechanismFailed(Exception):
    pass


FAULTS = (Contradiction, MechanismFailed, Damaged)
