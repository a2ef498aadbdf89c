"""HTTP's `Retry-After`, which is a number of seconds or a date."""

import time
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz


def asked_wait_s(retry_after: str) -> float:
    """0 if it cannot be read."""
    if retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(retry_after):
            return max(0, mktime_tz(date) - time.time())
    return 0
