"""Holds each token to its `rate`, with a bucket that holds one second's worth."""

import math
import time

from ohm_stream.access.rules import Token
from ohm_stream.web.problems import Problem

_LONGEST_WAIT_S = 86_400


class Rates:
    def __init__(self) -> None:
        # What is left, and since when. They go by name, so a new version of the file fills none.
        self._buckets: dict[str, tuple[float, float]] = {}

    def admit(self, token: Token) -> None:
        """A refused request costs nothing, so whoever waits as she is told gets in."""
        if token.rate is None:
            return
        if (left := self._left(token.name, token.rate)) < 1:
            wait_s = math.ceil(min((1 - left) / token.rate, _LONGEST_WAIT_S))
            detail = (
                f"this token is past its rate of {token.rate:g} a second: try again in {wait_s} s"
            )
            raise Problem(429, "rate_limited", detail, {"Retry-After": str(wait_s)})
        self._buckets[token.name] = left - 1, time.monotonic()

    def charge(self, token: Token, cost: int) -> None:
        """For what is done already. It may leave a debt."""
        if token.rate is not None:
            self._buckets[token.name] = self._left(token.name, token.rate) - cost, time.monotonic()

    def _left(self, name: str, rate: float) -> float:
        left, since = self._buckets.get(name, (math.inf, 0))
        return min(max(rate, 1), left + rate * (time.monotonic() - since))
