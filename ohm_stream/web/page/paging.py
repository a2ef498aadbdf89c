"""One page of a table, with the values that the page's URL needs to turn it."""

from collections.abc import Sequence
from typing import Annotated, Any, NotRequired, TypedDict

from fastapi import Query

ROWS = 12
PageNumber = Annotated[int, Query(ge=1, le=2**30)]


class Page(TypedDict):
    rows: list[Any]
    shown: str
    total: NotRequired[int]
    # Where First, Previous, Next and Last lead: None nowhere, and 0 to the page with no value.
    turns: list[int | None]


def start_of(number: int, total: int) -> int:
    """A page that no longer exists gives way to the last."""
    return (min(number, _last_page(total)) - 1) * ROWS


def numbered(rows: Sequence[Any], number: int, total: int) -> Page:
    """`rows` are those of that page."""
    last, start = _last_page(total), start_of(number, total)
    number = min(number, last)
    back = [0, number - 1 if number > 2 else 0] if number > 1 else [None, None]
    on = [number + 1, last] if number < last else [None, None]
    shown = f"{start + 1:,} to {start + len(rows):,} of {total:,}"
    return Page(rows=[*rows], shown=shown, total=total, turns=[*back, *on])


def page_of(every_row: Sequence[Any], number: int) -> Page:
    start = start_of(number, len(every_row))
    return numbered(every_row[start : start + ROWS], number, len(every_row))


def _last_page(total: int) -> int:
    return max(1, -(-total // ROWS))
