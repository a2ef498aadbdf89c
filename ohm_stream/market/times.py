"""Times and durations. Inside, both are whole microseconds, so that window edges are exact."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

SECOND_US = 1_000_000
_MINUTE_US = 60 * SECOND_US
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ONE_US = timedelta(microseconds=1)
_from_iso = datetime.fromisoformat
_END_US = 253_402_300_800 * SECOND_US  # the year 10000
_MILLISECONDS_ABOVE = 2e10
UNIT_S = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_SECONDS = [f"{second:02}Z" for second in range(60)]
TIME_FORMS = "a time from 1970 on, as 2026-09-01T09:00:00Z or as seconds since 1970"


def parse_time(value: str | float) -> int:
    """Raises ValueError for anything but `TIME_FORMS`."""
    try:
        if type(value) is str and value[4:5] == "-":
            moment = _from_iso(value.upper())
            time_us = (
                (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
            ) // _ONE_US
        else:
            number = float(value)
            time_us = round(number * (1000 if number > _MILLISECONDS_ABOVE else SECOND_US))
    except (OverflowError, TypeError) as error:
        raise ValueError(TIME_FORMS) from error
    if not 0 <= time_us < _END_US:
        raise ValueError(TIME_FORMS)
    return time_us


def format_time(time_us: int) -> str:
    minute, rest_us = divmod(time_us, _MINUTE_US)
    if rest_us % SECOND_US:
        return f"{_minute_text(minute)}{rest_us // SECOND_US:02}.{rest_us % SECOND_US:06}Z"
    return _minute_text(minute) + _SECONDS[rest_us // SECOND_US]


def to_datetime(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_us)


@lru_cache(maxsize=256)
def _minute_text(minute: int) -> str:
    return to_datetime(minute * _MINUTE_US).isoformat()[:17]


def parse_duration(value: object) -> int:
    """Seconds, or a number with a unit: `90m`, `1h`, `7d`."""
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?(?:e-\d+)?) ?([smhd]?)", str(value).strip().lower())
    duration_us = round(float(match[1]) * UNIT_S[match[2] or "s"] * SECOND_US) if match else 0
    if not 0 < duration_us < 10**9 * SECOND_US:
        raise ValueError("a duration above 0 and under 30 years, in seconds or as 90m, 1h or 7d")
    return duration_us


def format_duration(duration_us: int) -> str:
    for unit, seconds in UNIT_S.items():
        if duration_us % (seconds * SECOND_US) == 0:
            return f"{duration_us // (seconds * SECOND_US)}{unit}"
    return f"{duration_us / SECOND_US:.6f}".rstrip("0") + "s"
