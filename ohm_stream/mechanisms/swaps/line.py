"""The line: one whole number for each listing, by which a lower one comes first."""

from struct import pack, unpack

_AGE_BITS = 48
_ROUNDING_BITS = 12  # what a float drops of a whole number, up to the limit on priorities
_WIDTH = 1 << (64 + _ROUNDING_BITS + _AGE_BITS)
_NO_DEADLINE = 1 << 60
# Every place is above this.
AHEAD_OF_ALL = -2 * _WIDTH


def place_in_line(age: int, priority: float | None) -> int:
    """By priority, then those with none, and within each by age."""
    if priority is None:
        return age
    size: int = unpack(">q", pack(">d", abs(priority)))[0]  # a float's bits sort as it does
    level = ((size if priority > 0 else -size) << _ROUNDING_BITS) + (
        int(priority) - int(float(priority))
    )
    return (level << _AGE_BITS) + age - _WIDTH


def place_in_chains(place: int, departs_at_us: int | None) -> int:
    """An agent's, under `ttc-chain`: after every vacancy, by deadline, and then by the line."""
    return (2 + (_NO_DEADLINE if departs_at_us is None else departs_at_us)) * 2 * _WIDTH + place
