"""Collects what a batch does, as the rows of its commit and the counts for its metrics."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from ohm_stream.engine.loop.apply_event import Applier, Turn
from ohm_stream.engine.loop.deliveries import note_set_aside
from ohm_stream.engine.loop.inbox import Delivery, Handling, Made, Reply
from ohm_stream.engine.loop.live_market import LiveMarket
from ohm_stream.journal.commit import (
    META_PLACE,
    Arrival,
    Commit,
    Cut,
    NoticeRow,
    Run,
    Stretch,
    reference,
)
from ohm_stream.journal.round_results import result_of, round_mark
from ohm_stream.market.decision import Decision, Receipt, note_round, without_meta
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.effect import Counts, Effect, Listed, Loaded, Repeat
from ohm_stream.market.errors import Rejected, receipt_of
from ohm_stream.market.notice import all_notices

# One event can send everyone away, and each mechanism's decision repeats the leaver's `meta`. Past
# this much text the commit is packed: it then holds no copy of any large `meta`.
PACKED_ABOVE_CHARS = 8 << 20


class Departed:
    def __init__(self, seq: int, text: str | None) -> None:
        self.seq = seq
        self.text = text  # her binding decision, unless that is packed


# For an agent who left in an earlier commit.
DepartureOf = Callable[[Applier, str], Departed | None]


class Batch:
    def __init__(self, outbox_numbers: Iterator[int] | None, departure_of: DepartureOf) -> None:
        """With no `outbox_numbers` there is no broker, and nothing is kept for publishing."""
        self.commit = Commit()
        self._departure_of = departure_of
        self.replies: list[tuple[Delivery, Reply]] = []
        self.results: Counter[str] = Counter()
        self.decided: Counter[tuple[str, bool]] = Counter()
        self.rejections: list[tuple[str, Receipt]] = []
        self.asked_to_forget: list[str] = []  # by a producer, not by their `keep`
        self.late_events = 0
        self.withdrawals = 0
        self.swap_sizes: list[int] = []
        self.proposals = 0
        self.rounds: list[bool] = []  # whether each is proved best
        self.falls: Counter[str] = Counter()  # by cause
        self._departed: dict[tuple[str, str], Departed] = {}  # by market and agent
        # Where a forgotten agent's name has come again, how many such rows came before that.
        self._came_again: dict[tuple[str, str], list[int]] = {}
        self._chars = 0
        self._changed: dict[str, LiveMarket] = {}
        self._notices_before: dict[str, int] = {}  # the id of each one's last
        self._outbox_numbers = outbox_numbers
        self._runs: list[tuple[str, int, list[bytes]]] = []
        # The market whose run the next event may continue.
        self._running: str | None = None

    def record(self, turn: Turn) -> None:
        """Note a turn that its market has applied."""
        name, market = turn.applier.name, turn.applier.market
        delivery = turn.entry if isinstance(turn.entry, Delivery) else None
        reply = Reply([], [], [] if market and market.sends_notices else None)
        for event, result in zip(turn.events, turn.results, strict=True):
            if isinstance(event, Rejected):
                receipt = receipt_of(event)
            elif isinstance(result, Rejected):
                who = event.get("id"), event.get("agent")
                receipt = Receipt("rejected", *who, result.code, result.message)
            elif isinstance(result, Repeat):
                receipt = Receipt("duplicate", event.get("id"), event.get("agent"))
                if result.leaver is not None:
                    reply.decisions.extend(self._repeat(turn.applier, result.leaver))
            else:
                assert market
                receipt = Receipt("accepted", event.get("id"), event.get("agent"))
                if (report := result.round) is not None:
                    note_round(receipt, report)
                    self.rounds.append(all(each.proved for each in report.aims.values()))
                if result.counts.forgotten_us != market.counts.forgotten_us:
                    self.commit.forgetful.append(name)
                    self.asked_to_forget += [name] if delivery else []
                reply.decisions.extend(self._accept(market, result))
                if reply.notices is not None:
                    reply.notices.extend(self._note_notices(market, result))
                if receipt.id is not None:
                    self.commit.ids.append((name, receipt.id, result.counts.clock_us))
            if delivery:
                reply.receipts.append(receipt)
                self._note_receipt(delivery, receipt)
        if delivery:
            self.replies.append((delivery, reply))
            if delivery.handling is not Handling.DECIDE:
                note_set_aside(delivery, self.commit)
        if market and turn.snapshot:
            self.commit.snapshots.append((name, market.events, turn.snapshot))
            self._running = None  # recovery reads on from the start of a run

    def _note_receipt(self, delivery: Delivery, receipt: Receipt) -> None:
        self.results[receipt.status] += 1
        if receipt.code:
            self.rejections.append((delivery.market, receipt))
        if delivery.publishes_receipts and (receipt.code or receipt.id):
            self._publish(f"{delivery.market}/receipts", receipt.to_json())

    def _publish(self, topic: str, text: str) -> None:
        if self._outbox_numbers:
            self.commit.outbox.append((next(self._outbox_numbers), topic, text))

    def _accept(self, market: LiveMarket, effect: Effect) -> list[Made]:
        """Returns its binding decisions."""
        name = market.name
        if self._running != name:
            self._runs.append((name, market.events, []))
            self._running, self._changed[name] = name, market
            self._notices_before.setdefault(name, _last_notice_id(market))
        self._runs[-1][2].extend(map(encode, effect.events))
        if effect.loaded:
            self._note_loaded(market, effect.loaded, effect.counts)
        self.late_events += effect.counts.late_events - market.counts.late_events
        market.events += len(effect.events)
        market.counts, market.next_deadline_us = effect.counts, effect.next_deadline_us
        if effect.round is not None:
            result = result_of(effect.round, effect.counts.clock_us)
            self.commit.marks[round_mark(name, market.events)] = result
        if effect.listed:
            self._note_listing(name, effect.listed, effect.counts.clock_us)
        if moved := effect.moved_deadline:
            self.commit.deadlines.append((name, moved.agent, moved.departs_at_us))
        return self._note_decisions(market, effect.decisions) if effect.decisions else []

    def _note_loaded(self, market: LiveMarket, loaded: Loaded, counts: Counts) -> None:
        market.outcomes.begin_with(loaded.outcomes)
        market.counts = counts
        had = counts.departures, counts.notices_made, loaded.proposals_ended
        market.cut = Cut(loaded.before_us, market.cut.first_event, *had)
        self._notices_before[market.name] = _last_notice_id(market)
        for her, at_us in loaded.present:
            self._note_listing(market.name, her, at_us)

    def _note_listing(self, market: str, her: Listed, at_us: int) -> None:
        if self.commit.forgetful and (market, her.agent) in self._departed:
            del self._departed[market, her.agent]
            self._came_again[market, her.agent] = [len(rows) for rows in self._rows_of_agents()]
        item = None if her.item_may_come_again else her.item
        arrival = Arrival(market, her.agent, her.known, item, at_us, her.departs_at_us)
        self.commit.arrivals.append(arrival)
        if item is None:
            self.commit.listings.append(
                (market, her.agent, her.item, her.person, her.expires_at_us)
            )

    def _repeat(self, applier: Applier, agent: str) -> list[Made]:
        """Publish her binding decision again, if she has one."""
        market = applier.name
        if not (found := self._departed.get((market, agent)) or self._departure_of(applier, agent)):
            return []
        seq, text = found.seq, None if self._is_heavy else found.text
        self._departed[market, agent] = Departed(seq, text)
        self._chars += len(text or "")
        self._publish(f"{market}/decisions", text or reference(seq, 0))
        return [text or seq]

    @property
    def _is_heavy(self) -> bool:
        return self._chars > PACKED_ABOVE_CHARS

    def _note_decisions(self, market: LiveMarket, decisions: list[Decision]) -> list[Made]:
        name, commit, is_packed = market.name, self.commit, False
        binding: list[Made] = []
        for decision in decisions:
            seq, mechanism = decision.seq, decision.mechanism
            place = market.places[mechanism]
            market.outcomes.count(decision)
            self.decided[mechanism, decision.binding] += 1
            if decision.binding:  # it comes first, and its shadows follow it
                is_packed = self._is_heavy and self._set_meta_apart(decision)
            text = without_meta(decision)[:-1] if is_packed else decision.to_json()
            self._chars += len(text)
            commit.decisions.append((name, seq, place, text))
            topic = f"{name}/decisions" if decision.binding else f"{name}/shadows/{mechanism}"
            self._publish(topic, reference(seq, place) if is_packed else text)
            if decision.binding:
                commit.departures.append((name, decision.agent, seq))
                self._departed[name, decision.agent] = Departed(seq, None if is_packed else text)
                binding.append(seq if is_packed else text)
                self.withdrawals += decision.withdrawn
                if decision.swap == seq and decision.swap_size:
                    self.swap_sizes.append(decision.swap_size)
        return binding

    def _note_notices(self, market: LiveMarket, effect: Effect) -> list[Made]:
        """Returns them all, with those that follow from its decisions and need no row."""
        name = market.name
        made: list[Made] = []
        earlier = effect.counts.notices_made - len(effect.notices)
        for notice in all_notices(effect.decisions, effect.notices, earlier):
            text = "" if notice.decisions and self._is_heavy else notice.to_json()
            if not notice.decisions:
                self.commit.notices.append(NoticeRow(name, notice.id, notice.after_seq, text))
                market.outcomes.count_notice(notice)
                if notice.cause:
                    self.falls[notice.cause] += 1
                else:
                    self.proposals += 1
            self._publish(f"{name}/notices", reference(notice.id, 0) if self._is_heavy else text)
            made.append(notice.id if self._is_heavy else text)
            self._chars += len(text)
        self.commit.endings += [(name, number, ending) for number, ending in effect.ended]
        return made

    def _set_meta_apart(self, decision: Decision) -> bool:
        if (meta := decision.meta_json) is None or len(meta) < len(without_meta(decision)):
            return False
        self.commit.decisions.append((decision.market, decision.seq, META_PLACE, meta))
        return True

    def _rows_of_agents(self) -> list[list[Any]]:
        commit = self.commit
        return [commit.arrivals, commit.listings, commit.deadlines, commit.departures]

    def seal(self) -> None:
        for table, rows in enumerate(self._rows_of_agents() if self._came_again else ()):
            since = {her: counts[table] for her, counts in self._came_again.items()}
            rows[:] = [row for n, row in enumerate(rows) if n >= since.get((row[0], row[1]), 0)]
        self.commit.markets = [market.row() for market in self._changed.values()]
        self.commit.runs = [
            Run(market, number, b"\n".join([*lines, b""]).decode())
            for market, number, lines in self._runs
        ]
        for name, after_id in self._notices_before.items():
            if (last_id := _last_notice_id(self._changed[name])) > after_id:
                self.commit.feed.append(Stretch(name, after_id, last_id))


def _last_notice_id(market: LiveMarket) -> int:
    return market.counts.departures + market.counts.notices_made
