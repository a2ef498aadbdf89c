"""Times and durations. Inside, both are whole microseconds, so that window edges are exact."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, Final

SECOND_US: Final = 1_000_000
_MINUTE_US: Final = 60 * SECOND_US
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_ONE_US: Final = timedelta(microseconds=1)
LAST_US: Final = 253_402_300_800 * SECOND_US - 1  # the end of the year 9999
_MILLISECONDS_ABOVE: Final = 2e10
UNIT_S: Final = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
# Lengths of time below a day that read well.
ROUND_S: Final = (
    1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200,
)  # fmt: skip
TIME_FORMS: Final = "a time from 1970 on, as 2026-09-01T09:00:00Z or as seconds since 1970"
# Neighbouring times share their minute, so the usual form is read and written in two parts.
_MINUTE_CHARS: Final = len("2026-09-01T09:00")
_SECONDS: Final = [f":{second:02}Z" for second in range(60)]
_SECONDS_US: Final = {text: second * SECOND_US for second, text in enumerate(_SECONDS)}
_MINUTES_KEPT: Final = 256
_minutes_read: Final[dict[str, int]] = {}


def parse_time(value: Any) -> int:
    """Raises ValueError for anything but `TIME_FORMS`."""
    if isinstance(value, str) and (rest_us := _SECONDS_US.get(value[_MINUTE_CHARS:])) is not None:
        minute = value[:_MINUTE_CHARS]
        if (minute_us := _minutes_read.get(minute)) is not None:
            return minute_us + rest_us
        if minute[4::3] == "--T:":
            if len(_minutes_read) >= _MINUTES_KEPT:
                _minutes_read.clear()
            minute_us = _minutes_read[minute] = _read_any(f"{minute}:00Z")
            return minute_us + rest_us
    return _read_any(value)


def _read_any(value: Any) -> int:
    try:
        if type(value) is str and value[4:5] == "-":
            moment = datetime.fromisoformat(value.upper())
            time_us = (
                (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
            ) // _ONE_US
        else:
            number = float(value)
            time_us = round(number * (1000 if number > _MILLISECONDS_ABOVE else SECOND_US))
    except (OverflowError, TypeError) as error:
        raise ValueError(TIME_FORMS) from error
    if not 0 <= time_us <= LAST_US:
        raise ValueError(TIME_FORMS)
    return time_us


def format_time(time_us: int) -> str:
    minute, second = _write_minute(time_us // _MINUTE_US), time_us % _MINUTE_US // SECOND_US
    if fraction := time_us % SECOND_US:
        return f"{minute}:{second:02}.{fraction:06}Z"
    return minute + _SECONDS[second]


def to_datetime(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_us)


@lru_cache(maxsize=_MINUTES_KEPT)
def _write_minute(minute: int) -> str:
    return to_datetime(minute * _MINUTE_US).isoformat()[:_MINUTE_CHARS]


def parse_duration(value: object) -> int:
    """Seconds, or a number with a unit: `90m`, `1h`, `7d`."""
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?(?:e-\d+)?) ?([smhd]?)", str(value).strip().lower())
    duration_us = round(float(match[1]) * UNIT_S[match[2] or "s"] * SECOND_US) if match else 0
    if not 0 < duration_us < 10**9 * SECOND_US:
        raise ValueError("a duration above 0 and under 30 years, in seconds or as 90m, 1h or 7d")
    return duration_us


def parse_gap(value: object) -> int:
    """A duration, which may be 0."""
    if re.fullmatch(r"0+(\.0+)? ?[smhd]?", str(value).strip().lower()):
        return 0
    return parse_duration(value)


def format_duration(duration_us: int) -> str:
    for unit, seconds in UNIT_S.items():
        if duration_us % (seconds * SECOND_US) == 0:
            return f"{duration_us // (seconds * SECOND_US)}{unit}"
    return f"{duration_us / SECOND_US:.6f}".rstrip("0") + "s"
