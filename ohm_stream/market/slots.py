"""An item's slots, as events give them and as a calendar keeps them."""

from collections.abc import Iterable, Sequence
from typing import Any

from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.names import clean_name
from ohm_stream.market.times import TIME_FORMS, format_time, parse_time
from ohm_stream.mechanisms.swaps.calendar import Slot, Slots


def read_slots(given: Sequence[Any]) -> list[Slot]:
    """From names, and pairs of times in any form. Raises `Rejected`."""
    slots: list[Slot] = []
    for number, slot in enumerate(given, 1):
        if isinstance(slot, str):
            _check_name(slot, number)
            slots.append(clean_name(slot))
            continue
        start, end = _time(slot[0], number), _time(slot[1], number)
        if end <= start:
            raise _invalid(
                number,
                f"it ends at {format_time(end)}, which is not after its start, "
                f"{format_time(start)}: give the start first, and check the days",
            )
        slots.append((start, end))
    return slots


def stored_slots(given: Iterable[Any]) -> list[Slot]:
    """From what `written` gave."""
    return [s if isinstance(s, str) else (parse_time(s[0]), parse_time(s[1])) for s in given]


def as_slots(slots: Iterable[Any]) -> Slots:
    """From those that have been read, in which JSON may have made lists of the pairs."""
    return tuple([slot if isinstance(slot, str) else (slot[0], slot[1]) for slot in slots])


def written(slots: Iterable[Slot]) -> list[str | list[str]]:
    return [s if isinstance(s, str) else [format_time(s[0]), format_time(s[1])] for s in slots]


def _check_name(name: str, number: int) -> None:
    """Two times that lack their brackets would be two names, and would clash with nothing."""
    if name[4:5] == "-" and name[10:11] in ("T", "t", " ") and name[13:14] == ":":
        try:
            parse_time(name)
        except ValueError:
            return
        raise _invalid(number, 'a time alone is no slot: write pairs, as [["START", "END"]]')


def _time(value: object, number: int) -> int:
    try:
        return parse_time(value)
    except ValueError:
        raise _invalid(number, f"cannot read {quoted(value)}: write {TIME_FORMS}") from None


def _invalid(number: int, message: str) -> Rejected:
    return Rejected("invalid_event", f"slots, entry {number}: {message}")
