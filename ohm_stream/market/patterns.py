"""Sets of markets, given by names in which `*` stands for any characters."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import translate
from functools import cached_property

_PATTERN = re.compile(r"[A-Za-z0-9_*-]{1,64}")


def is_pattern(text: str) -> bool:
    """SQLite's GLOB reads such a text as `covers` does."""
    return _PATTERN.fullmatch(text) is not None


@dataclass(frozen=True)
class Patterns:
    texts: tuple[str, ...]

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Patterns":
        ordered = sorted({re.sub(r"\*+", "*", text) for text in texts})
        return cls(("*",) if "*" in ordered else tuple(ordered))

    @property
    def is_everything(self) -> bool:
        return self.texts == ("*",)

    def covers(self, market: str) -> bool:
        return market in self._names or self._wild.match(market) is not None

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(text for text in self.texts if "*" not in text)

    @cached_property
    def _wild(self) -> re.Pattern[str]:
        return re.compile("|".join(translate(t) for t in self.texts if "*" in t) or "(?!)")


EVERY_MARKET = Patterns(("*",))
