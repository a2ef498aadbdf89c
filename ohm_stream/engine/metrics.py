"""Prometheus metrics. No label holds a name that a producer chooses, so all are bounded."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from ohm_stream.market.notice import CONFIRMED, ENDINGS

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)


class Metrics:
    """Each service has its own registry, so that several can live in one process."""

    def __init__(self) -> None:
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="ohm", registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(name, meaning, labels, namespace="ohm", registry=registry)

        def histogram(name: str, meaning: str) -> Histogram:
            return Histogram(name, meaning, namespace="ohm", registry=registry, buckets=_SECONDS)

        self.events = counter("events", "Events by result", "result")
        self.rejections = counter("rejections", "Rejected events by code", "code")
        self.decisions = counter("decisions", "Decisions made", "mechanism", "binding")
        self.late_events = counter("late_events", "Events applied later than their `at`")
        self.withdrawals = counter("withdrawals", "Agents who withdrew")
        self.swaps = counter("swaps", "Swaps that settled together")
        self.swap_agents = counter("swap_agents", "Agents in those swaps")
        self.proposals = counter("proposals", "Swaps that were proposed")
        self.proposals_fallen = counter("proposals_fallen", "Proposals that fell", "cause")
        self.rounds = counter("rounds", "Rounds held, by whether every aim is proved", "proved")
        self.pruned = counter("markets_pruned", "Closed markets that were pruned")
        self.cuts = counter("cuts", "Cuts of what a market had forgotten")
        self.commit_seconds = histogram("commit_seconds", "Time to store a batch")
        self.decision_seconds = histogram(
            "decision_seconds", "Time from receiving a message to having stored its decisions"
        )
        self.agents_present = gauge("agents_present", "Agents in open markets")
        self.vacancies = gauge("vacancies", "Items with no owner in open markets")
        self.proposals_open = gauge("proposals_open", "Proposals that wait for an answer")
        self.markets_open = gauge("markets_open", "Open markets")
        self.markets_stopped = gauge("markets_stopped", "Markets that a fault has stopped")
        self.markets_slow = gauge("markets_slow", "Markets whose input has waited over a second")
        self.unsent_decisions = gauge(
            "unsent_decisions", "Decisions, notices and receipts that the broker has not confirmed"
        )
        self.markets_withheld = gauge(
            "markets_withheld", "Markets with a decision or a notice that the broker would not take"
        )
        self.cuts_waiting = gauge("cuts_waiting", "Markets whose cut a consumer or a fault delays")
        self.input_lag_seconds = gauge("input_lag_seconds", "Age of the oldest input yet to decide")
        self.input_waiting = gauge("input_waiting", "Messages received and not yet decided")
        self.clock_jump_seconds = gauge(
            "clock_jump_seconds", "How far the wall clock is ahead of the trusted time, in a jump"
        )
        self.event_streams = gauge("event_streams", "Open streams of server-sent events")
        self.replicas = gauge("replicas", "Replicas that a cluster's stream has", "stream")
        self.replicas_current = gauge("replicas_current", "Those that are up to date", "stream")
        self.overdue_seconds = gauge("overdue_seconds", "Age of the oldest deadline yet to fire")
        self.deadlines_held = gauge("deadlines_held", "1 while an operator holds the deadlines")
        self.journal_stalled = gauge("journal_stalled", "1 while the journal cannot be written")
        self.access_file_broken = gauge("access_file_broken", "1 while earlier rules stay in force")
        self.broker_connected = gauge("broker_connected", "1 while connected to the broker")
        self.shards_owned = gauge("shards_owned", "Shards that this process decides")
        self.ready = gauge("ready", "1 while /readyz says yes")
        self.webhook_deliveries = counter("webhook_deliveries", "Notices taken", "webhook")
        self.webhook_failures = counter("webhook_failures", "Tries that failed", "webhook")
        self._webhook_owed = gauge("webhook_markets_owed", "Markets with notices to go", "webhook")
        self._webhook_lag = gauge("webhook_lag_seconds", "Age of the oldest of those", "webhook")
        self._webhook_ages: dict[str, list[Callable[[], list[float]]]] = {}
        for result in ("accepted", "duplicate", "rejected"):
            self.events.labels(result)
        for is_proved in ("true", "false"):
            self.rounds.labels(is_proved)
        for cause in ENDINGS:
            if cause != CONFIRMED:
                self.proposals_fallen.labels(cause)

    @contextmanager
    def of_webhook(self, name: str, ages_s: Callable[[], list[float]]) -> Iterator[None]:
        """A hook has its series while any shard is in this block, with the age of each debt."""
        shards = self._webhook_ages.setdefault(name, [])
        shards.append(ages_s)

        def all_ages_s() -> list[float]:
            return [age_s for each in list(shards) for age_s in each()]

        owed, lag = self._webhook_owed, self._webhook_lag
        owed.labels(name).set_function(lambda: len(all_ages_s()))
        lag.labels(name).set_function(lambda: max(all_ages_s(), default=0))
        counters = self.webhook_deliveries, self.webhook_failures
        for each in counters:
            each.labels(name)
        try:
            yield
        finally:
            shards.remove(ages_s)
            if not shards:
                del self._webhook_ages[name]
                for metric in (owed, lag, *counters):
                    metric.remove(name)
