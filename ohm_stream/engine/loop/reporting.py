"""Tells the metrics, the log and the page what a batch did."""

from collections import deque

from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.batch import Batch
from ohm_stream.engine.reads.queries import Rejection
from ohm_stream.market.times import format_time
from ohm_stream.runtime.logs import log

_REJECTIONS_KEPT = 200
_REJECTIONS_LOGGED_A_BATCH = 20


class Reporter:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.rejections: deque[Rejection] = deque(maxlen=_REJECTIONS_KEPT)

    def forget(self, markets: list[str]) -> None:
        kept = [each for each in self.rejections if each["market"] not in markets]
        self.rejections = deque(kept, maxlen=_REJECTIONS_KEPT)

    def report(self, batch: Batch) -> None:
        metrics, now_us = self._context.metrics, self._context.clock.now_us()
        for result, count in batch.results.items():
            metrics.events.labels(result).inc(count)
        for (mechanism, binding), count in batch.decided.items():
            metrics.decisions.labels(mechanism, str(binding).lower()).inc(count)
        if batch.late_events:
            metrics.late_events.inc(batch.late_events)
        if batch.withdrawals:
            metrics.withdrawals.inc(batch.withdrawals)
        if batch.swap_sizes:
            metrics.swaps.inc(len(batch.swap_sizes))
            metrics.swap_agents.inc(sum(batch.swap_sizes))
        if batch.proposals:
            metrics.proposals.inc(batch.proposals)
        for is_proved in batch.rounds:
            metrics.rounds.labels(str(is_proved).lower()).inc()
        for cause, count in batch.falls.items():
            metrics.proposals_fallen.labels(cause).inc(count)
        for delivery, reply in batch.replies:
            if reply.decisions or reply.notices:
                metrics.decision_seconds.observe((now_us - delivery.received_us) / 1e6)
        for number, (market, receipt) in enumerate(batch.rejections):
            metrics.rejections.labels(receipt.code).inc()
            _, _, agent, code, message = receipt
            at, market = format_time(now_us), market[:256]
            self.rejections.append(
                Rejection(at=at, market=market, agent=agent, code=code, message=message)
            )
            if number < _REJECTIONS_LOGGED_A_BATCH:
                log.info("rejected an event", reason=message, market=market, agent=agent, code=code)
