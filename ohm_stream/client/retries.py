"""When a request is tried again, and when it is given up."""

import math
import time

from ohm_stream.client.endpoint import Endpoint, Response

_PAUSES_S = (0, 0.1, 0.25, 0.5, 1, 2)
# The service says 429 and 503. The others come from a proxy in front of it.
PASSING_STATUSES = (408, 429, 502, 503, 504)


class Retries:
    """Of one request. Both methods give the seconds to wait, or raise `TimeoutError`."""

    def __init__(self, endpoint: Endpoint, timeout_s: float | None, awaited: str) -> None:
        self._endpoint, self._timeout_s, self._awaited = endpoint, timeout_s, awaited
        self._give_up_at = time.monotonic() + (timeout_s or math.inf)
        self._failures = 0
        self._has_warned = False

    def after_error(self, error: BaseException) -> float:
        """Raises `Unusable` if trying again cannot help."""
        return self._pause_s(self._endpoint.passing_trouble(error), 0)

    def after_response(self, response: Response) -> float:
        if response.body.get("code") == "rate_limited":
            # Repeats are charged too, so a log that was given up for this could never get in.
            self._give_up_at += response.asked_wait_s
        return self._pause_s(f"{self._endpoint.url} answers {response}", response.asked_wait_s)

    def _pause_s(self, trouble: str, asked_s: float) -> float:
        pause_s = max(asked_s, _PAUSES_S[min(self._failures, len(_PAUSES_S) - 1)])
        self._failures += 1
        if time.monotonic() + pause_s >= self._give_up_at:
            how_long = "can come within" if asked_s else "came for"
            raise TimeoutError(f"no {self._awaited} {how_long} {self._timeout_s:g} s: {trouble}")
        # The first try may only have met a connection that was idle too long.
        if pause_s and not self._has_warned:
            self._has_warned = True
            self._endpoint.wording.warn(f"{trouble}. Trying again")
        return pause_s
