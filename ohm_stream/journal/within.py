"""Finds the markets that patterns cover, and passes over the others unread."""

from collections.abc import Iterator
from typing import NamedTuple

from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.tables import Tables
from ohm_stream.market.patterns import Patterns

_ROWS_A_PAGE = 100
# Every character of a market's name lies between these.
_LOWEST, _HIGHEST = " ", "\x7f"


class Span(NamedTuple):
    """The names that `texts` cover lie strictly between `after` and `before`."""

    after: str
    before: str
    texts: list[str]


def spans_of(patterns: Patterns, after: str = "") -> list[Span]:
    """In order, and without overlap."""
    spans: list[Span] = []
    # `*` sorts before all else, so a pattern comes before those whose spans lie within its own.
    for text in sorted(patterns.texts, key=lambda text: text if "*" in text else text + "+"):
        prefix, star, _ = text.partition("*")
        if spans and prefix < spans[-1].before:
            spans[-1].texts.append(text)
        else:
            just_before = prefix and prefix[:-1] + chr(ord(prefix[-1]) - 1) + _HIGHEST
            before = prefix + (_HIGHEST if star else _LOWEST)
            spans.append(Span(max(after, just_before), before, [text]))
    return [span for span in spans if span.after < span.before]


def markets_within(
    tables: Tables, patterns: Patterns, after: str = "", *, only_open: bool = False
) -> Iterator[MarketRow]:
    """By name."""
    for start, before, texts in spans_of(patterns, after):
        matches = " OR ".join(["name GLOB ?"] * len(texts))
        # The plus keeps SQLite to the one range, from which the rows come in order.
        where = f"name > ? AND name < ? AND +({matches}){' AND NOT closed' * only_open}"
        where += f" ORDER BY 1 LIMIT {_ROWS_A_PAGE}"
        last = start
        while True:
            rows = tables.select("markets", where, last, before, *texts)
            yield from (MarketRow(*row) for row in rows)
            if len(rows) < _ROWS_A_PAGE:
                break
            last = rows[-1][0]
