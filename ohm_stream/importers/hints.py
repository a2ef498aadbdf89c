"""What the caller says about a file, beyond its bytes."""

from collections.abc import Sequence
from typing import NamedTuple

from ohm_stream.mechanisms.catalog import ALONE


class Hints(NamedTuple):
    format: str | None = None
    columns: Sequence[str] = ()  # each as ROLE=TITLE
    ignored: Sequence[str] = ()
    day_first: bool | None = None
    timezone: str | None = None
    encoding: str | None = None
    seed: int = 0
    stagger: bool = False
    settle: str = ALONE

    @property
    def settles_together(self) -> bool:
        """Whether the log may have persons, groups, copies and vacancies."""
        return self.settle != ALONE
