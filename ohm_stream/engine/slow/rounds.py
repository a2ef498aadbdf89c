"""One shard's rounds, while they wait for a solver."""

import threading
from typing import NamedTuple

from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.inbox import Delivery
from ohm_stream.engine.slow.solvers import CalledOff
from ohm_stream.market.errors import Rejected
from ohm_stream.market.rounds.problem import Answer, Problem
from ohm_stream.runtime.logs import log


class _Failure(NamedTuple):
    message: int  # the hash of its payload
    received_us: int
    failed_us: int
    cause: str


class Rounds:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._ending = threading.Event()
        self._last_failures: dict[str, _Failure] = {}
        # Both have the names of markets.
        self.solving: set[str] = set()
        self.called_off: set[str] = set()

    def call_off(self) -> None:
        """These rounds and any later ones are neither held nor rejected, and their lanes halt."""
        self._ending.set()

    def solve(self, delivery: Delivery, problem: Problem) -> Answer:
        """It blocks the market's thread."""
        outcome = self._failure_of_copy(delivery) or self._ask(delivery, problem)
        if isinstance(outcome, str):
            raise Rejected("solver_failed", outcome.partition(" at ")[0])  # without our files
        return outcome

    def _failure_of_copy(self, delivery: Delivery) -> str | None:
        """A sender resends while she waits. Once she is told of a failure, no copy may succeed."""
        last = self._last_failures.get(delivery.market)
        if last and last.received_us < delivery.received_us < last.failed_us:
            return last.cause if last.message == hash(delivery.payload) else None
        return None

    def _ask(self, delivery: Delivery, problem: Problem) -> Answer | str:
        self.solving.add(market := delivery.market)
        try:
            outcome = self._context.solvers.solve(problem, self._ending)
        except CalledOff:
            log.warning("a round is called off, until the next start or a resend", market=market)
            self.called_off.add(market)
            raise
        finally:
            self.solving.remove(market)
        if isinstance(outcome, str):
            log.error("the solver failed, so a round is rejected", market=market, cause=outcome)
            times = delivery.received_us, self._context.clock.now_us()
            self._last_failures[market] = _Failure(hash(delivery.payload), *times, outcome)
        return outcome
