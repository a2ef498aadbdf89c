"""Collects what a batch does, as the rows of its commit and the counts for its metrics."""

from collections import Counter
from collections.abc import Iterator

from ohm_stream.engine.live_market import LiveMarket
from ohm_stream.journal.commit import Arrival, Commit, Run
from ohm_stream.market.codec import encode
from ohm_stream.market.decision import Decision, Receipt
from ohm_stream.market.events import Event


class Batch:
    def __init__(self, outbox_numbers: Iterator[int] | None) -> None:
        """With no `outbox_numbers` there is no broker, and nothing is kept for publishing."""
        self.commit = Commit()
        self.changed: dict[str, LiveMarket] = {}
        self.results: Counter[str] = Counter()
        self.decided: Counter[tuple[str, bool]] = Counter()
        self.rejections: list[tuple[str, Receipt]] = []
        self.late_events = 0
        self.binding: dict[tuple[str, str], str] = {}
        self._outbox_numbers = outbox_numbers
        self._runs: list[tuple[str, int, list[bytes]]] = []

    def publish(self, topic: str, text: str) -> None:
        if self._outbox_numbers:
            self.commit.outbox.append((next(self._outbox_numbers), topic, text))

    def accept(self, market: LiveMarket, event: Event, decisions: list[Decision]) -> list[str]:
        """Note an event that the market has applied. Returns its binding decisions."""
        state, commit = market.state, self.commit
        name = state.name
        if not self._runs or self._runs[-1][0] != name:
            self._runs.append((name, market.events, []))
            self.changed[name] = market
        self._runs[-1][2].append(encode(event))
        market.events += 1
        if "id" in event:
            commit.ids.append((name, event["id"]))
        if event["type"] == "arrival":
            agent = state.present[event["agent"]]
            known = state.past.agents[agent.name]
            commit.arrivals.append(
                Arrival(name, agent.name, known, agent.item, state.clock_us, agent.departs_at_us)
            )
        return self._record(market, decisions) if decisions else []

    def _record(self, market: LiveMarket, decisions: list[Decision]) -> list[str]:
        name, binding = market.state.name, []
        for decision in decisions:
            text, mechanism = decision.to_json(), decision.mechanism
            market.count(decision)
            self.decided[mechanism, decision.binding] += 1
            self.commit.decisions.append((name, decision.seq, market.places[mechanism], text))
            if decision.binding:
                self.commit.departures.append((name, decision.agent, decision.seq))
                self.binding[name, decision.agent] = text
                binding.append(text)
                self.publish(f"{name}/decisions", text)
            else:
                self.publish(f"{name}/shadows/{mechanism}", text)
        return binding

    def seal(self) -> None:
        self.commit.runs = [
            Run(market, number, b"\n".join([*lines, b""]).decode())
            for market, number, lines in self._runs
        ]
