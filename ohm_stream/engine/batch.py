"""Collects what a batch does, as the rows of its commit and the counts for its metrics."""

from collections import Counter
from collections.abc import Iterator

from ohm_stream.engine.inbox import Made
from ohm_stream.engine.live_market import LiveMarket
from ohm_stream.journal.commit import FORMAT, META_PLACE, Arrival, Commit, Run, reference
from ohm_stream.journal.tables import Tables
from ohm_stream.market.codec import encode
from ohm_stream.market.decision import Decision, Receipt, split_meta
from ohm_stream.market.events import Event
from ohm_stream.market.state import MarketState

# One event can send everyone away, and each mechanism's decision repeats the leaver's `meta`. Past
# this much text the commit is packed: it then holds no copy of any large `meta`.
PACKED_ABOVE_CHARS = 8 << 20


class Batch:
    def __init__(self, outbox_numbers: Iterator[int] | None) -> None:
        """With no `outbox_numbers` there is no broker, and nothing is kept for publishing."""
        self.commit = Commit()
        self.changed: dict[str, LiveMarket] = {}
        self.results: Counter[str] = Counter()
        self.decided: Counter[tuple[str, bool]] = Counter()
        self.rejections: list[tuple[str, Receipt]] = []
        self.late_events = 0
        self.withdrawals = 0
        self.swap_sizes: list[int] = []
        # By market and agent: her `seq`, and her binding decision unless that is packed.
        self._departed: dict[tuple[str, str], tuple[int, str | None]] = {}
        self._chars = 0
        self._outbox_numbers = outbox_numbers
        self._runs: list[tuple[str, int, list[bytes]]] = []

    def publish(self, topic: str, text: str) -> None:
        if self._outbox_numbers:
            self.commit.outbox.append((next(self._outbox_numbers), topic, text))

    def accept(self, market: LiveMarket, event: Event, decisions: list[Decision]) -> list[Made]:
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
            self._note_arrival(state, event)
        elif event["type"] == "rerank" and "departs_at" in event:
            commit.deadlines.append((name, event["agent"], event["departs_at"]))
        if event["type"] == "withdraw" or not state.settings.is_alone:
            commit.marks["format"] = FORMAT
        return self._record(market, decisions) if decisions else []

    def _note_arrival(self, state: MarketState, event: Event) -> None:
        """From the event, since she may have left at once."""
        agent, expires_at_us = event["agent"], event.get("expires_at")
        item, is_alone = event.get("item", agent), state.settings.is_alone
        known, departs_at_us = state.past.agents[agent], event.get("departs_at", expires_at_us)
        self.commit.arrivals.append(
            Arrival(
                state.name, agent, known, item if is_alone else None, state.clock_us, departs_at_us
            )
        )
        if not is_alone:
            self.commit.listings.append(
                (state.name, agent, item, event.get("person"), expires_at_us)
            )

    def repeat(self, market: str, agent: str, tables: Tables) -> list[Made]:
        """Publish her binding decision again, if she has one."""
        seq, text = self._departed.get((market, agent)) or (
            tables.departure_seq(market, agent),
            None,
        )
        if seq is None:
            return []
        if self._is_heavy:
            text = None
            self.commit.marks["format"] = FORMAT
        elif text is None:
            text = tables.decision(market, seq)
        self._chars += len(text or "")
        self.publish(f"{market}/decisions", text or reference(seq, 0))
        return [text or seq]

    @property
    def _is_heavy(self) -> bool:
        return self._chars > PACKED_ABOVE_CHARS

    def _record(self, market: LiveMarket, decisions: list[Decision]) -> list[Made]:
        name, commit, is_packed = market.state.name, self.commit, False
        binding: list[Made] = []
        for decision in decisions:
            seq, mechanism = decision.seq, decision.mechanism
            place = market.places[mechanism]
            market.count(decision)
            self.decided[mechanism, decision.binding] += 1
            if decision.binding:  # it comes first, and its shadows follow it
                is_packed = self._is_heavy and self._set_meta_apart(decision)
            text = split_meta(decision)[0] if is_packed else decision.to_json()
            self._chars += len(text)
            commit.decisions.append((name, seq, place, text))
            topic = f"{name}/decisions" if decision.binding else f"{name}/shadows/{mechanism}"
            self.publish(topic, reference(seq, place) if is_packed else text)
            if decision.binding:
                commit.departures.append((name, decision.agent, seq))
                self._departed[name, decision.agent] = seq, None if is_packed else text
                binding.append(seq if is_packed else text)
                self.withdrawals += decision.withdrawn
                if decision.swap == seq and decision.swap_size:
                    self.swap_sizes.append(decision.swap_size)
        return binding

    def _set_meta_apart(self, decision: Decision) -> bool:
        bare, meta = split_meta(decision)
        if meta is None or len(meta) < len(bare):
            return False
        self.commit.decisions.append((decision.market, decision.seq, META_PLACE, meta))
        self.commit.marks["format"] = FORMAT
        return True

    def seal(self) -> None:
        self.commit.runs = [
            Run(market, number, b"\n".join([*lines, b""]).decode())
            for market, number, lines in self._runs
        ]
