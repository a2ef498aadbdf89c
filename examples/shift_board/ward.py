"""The ward's shifts and rules, and the calls to ohm-stream, which keeps the roster."""

import csv
import os
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import aiohttp

MARKET_URL = f"{os.environ['BOARD_SERVICE']}/markets/ward"
AUTHORIZATION = {"Authorization": f"Bearer {os.environ['BOARD_TOKEN']}"}
RULES = {"settle": "at-once", "mechanism": "sd-safe:longest=3", "copies": True}
RULES |= {"confirm_within": "24h", "calendars": True, "gap": "11h"}
STARTS = {"early": "06:00", "late": "14:00", "night": "22:00"}
_ROWS = Path(__file__).with_name("roster.csv").read_text("utf-8").splitlines()
WEEKS = {row["nurse"]: row for row in csv.DictReader(_ROWS)}
_booked_on: set[date] = set()


def hours(shift: str) -> list[datetime]:
    """The start and end of a shift such as `2027-03-10 late`, in this machine's time zone."""
    day, kind = shift.split()
    start = datetime.fromisoformat(f"{day}T{STARTS[kind]}")
    return [start.astimezone(), (start + timedelta(hours=8)).astimezone()]


def days(first: int = 1, last: int = 14) -> list[date]:
    return [date.today() + timedelta(days=n) for n in range(first, last + 1)]


async def call(path: str, event: object = None) -> Any:
    """Posts `event` if there is one. Raises `aiohttp.ClientError` unless all went well."""
    method, timeout = "POST" if event else "GET", aiohttp.ClientTimeout(total=10)
    async with aiohttp.request(
        method, MARKET_URL + path, json=event, headers=AUTHORIZATION, timeout=timeout
    ) as answer:
        answer.raise_for_status()
        return await answer.json()


async def book_roster() -> None:
    """A booking whose `id` is known changes nothing, so this never undoes a swap."""
    if (today := date.today()) in _booked_on:
        return
    events = [{"type": "open"} | RULES]
    for nurse, week in WEEKS.items():
        for day in days(-1, 16):  # the shifts just outside the fortnight can clash too
            if kind := week[f"{day:%a}"]:
                shift = f"{day} {kind}"
                booking = {"type": "book", "id": f"{nurse} {shift}", "person": nurse, "item": shift}
                events.append(booking | {"slots": [[at.isoformat() for at in hours(shift)]]})
    await call("/events", events)
    _booked_on.add(today)
