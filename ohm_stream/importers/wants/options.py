"""What the `#!` lines of a file of want lists ask for."""

import re
from collections.abc import Callable, Iterable

EXPLICIT = "EXPLICIT-PRIORITIES"
# What a want costs, from its rank and the number of wants that count in its list.
SCHEMES: dict[str, Callable[[int, int], int]] = {
    "LINEAR-PRIORITIES": lambda rank, wants: rank,
    "TRIANGLE-PRIORITIES": lambda rank, wants: rank * (rank + 1) // 2,
    "SQUARE-PRIORITIES": lambda rank, wants: rank * rank,
    "SCALED-PRIORITIES": lambda rank, wants: 1 + (rank - 1) * 2520 // wants,
    EXPLICIT: lambda rank, wants: rank,
}
STEP = re.compile(r"(BIG|SMALL)-STEP=([0-9]{1,9})")


class TradeOptions:
    """Of two that contradict each other, the later counts."""

    def __init__(self, words: Iterable[str] = ()) -> None:
        self.written: dict[str, str] = {}  # by their capitals
        self.scheme: str | None = None
        steps = {"SMALL": 1, "BIG": 9}
        for word in words:
            self.written[option := word.upper()] = word
            if option in SCHEMES:
                self.scheme = option
            elif step := STEP.fullmatch(option):
                steps[step[1]] = int(step[2])
        # What each want adds to the rank of the next, and what a semicolon adds.
        self.small_step, self.big_step = steps["SMALL"], steps["BIG"]

    def __contains__(self, option: object) -> bool:
        return option in self.written

    @property
    def aims(self) -> list[str]:
        return ["trades", "ranks", "people"] if self.scheme else ["trades", "people"]
