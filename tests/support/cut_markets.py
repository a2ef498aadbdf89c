"""Boards with a day of history at a time, and their cuts, as a client makes them."""

from tests.support.history import post, statuses
from tests.support.markets import arrival, departure
from tests.support.processes import until
from tests.support.ward import confirm

DAY_S = 86_400
OPEN = {"type": "open", "settle": "at-once", "confirm_within": "1h", "clock": "event", "at": 0}
# What each day adds to a board's `seq`, and to its notices' `id`. They are three notices.
SEQS_A_DAY, IDS_A_DAY = 3, 4
LARGE = "x" * 16_000


def day(number, **fields):
    """Ana and Ben swap, and Cy leaves alone. The days count from 1."""
    ana, ben, cy = (f"{name}-{number}" for name in ("ana", "ben", "cy"))
    events = [
        arrival(ana, [ben], person="ana", **fields),
        arrival(ben, [ana], **fields),
        confirm(number),
        arrival(cy),
        departure(cy),
    ]
    return [event | {"at": number * DAY_S + 1} for event in events]


def live(client, market, *days, **fields):
    """A post for each."""
    for number in days:
        events = [OPEN] * (number == 1) + day(number, **fields)
        assert {*statuses(post(client, market, events))} == {"accepted"}


def flood(client, market, last):
    """The days from 2, with more bytes than the sockets hold for a reader who has paused."""
    for first in range(2, last + 1, 25):
        days = range(first, min(first + 25, last + 1))
        post(client, market, [event for number in days for event in day(number, meta=LARGE)])


def forget(number):
    """That day, and those before it."""
    return {"type": "forget", "before": (number + 1) * DAY_S, "at": (number + 1) * DAY_S}


def is_cut(client, market, number):
    return client.get(f"/markets/{market}").json().get("first_seq", 0) > number * SEQS_A_DAY


def cut(client, market, number):
    assert statuses(post(client, market, forget(number))) == ["accepted"]
    until(lambda: is_cut(client, market, number))
