"""A log on its way to the service, by either route, and what became of each line."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple, NoReturn

from ohm_stream.cli.output.proofs import proof_of
from ohm_stream.cli.output.terminal import Rejections, say
from ohm_stream.cli.sending.event_ids import EventIds, could_be_meant_again
from ohm_stream.formats.files import display_name
from ohm_stream.formats.logs import read_batches
from ohm_stream.market.decision import Receipt
from ohm_stream.market.decoding import codec
from ohm_stream.market.errors import Rejected, Unusable, receipt_of

_EVENTS_AT_ONCE = 5000
_DOUBTS_SHOWN = 5


class Outgoing(NamedTuple):
    line: int
    market: str
    payload: bytes
    # Its type, if as a repeat it might yet be meant as new.
    doubtful: str | None


class Part(NamedTuple):
    """Lines that could be read without waiting."""

    events: list[Outgoing]
    unreadable: list[tuple[int, Receipt]]


class SentLog:
    def __init__(self, log: str, default_market: str, as_new: bool) -> None:
        self._log, self._default_market, self._as_new = log, default_market, as_new
        self._ids = EventIds(os.urandom(16) if as_new else b"")
        self._statuses: Counter[str] = Counter()
        self._rejections = Rejections()
        self._doubts = 0

    def parts(self) -> Iterator[Part]:
        for batch in map(iter, read_batches(self._log)):
            while lines := list(islice(batch, _EVENTS_AT_ONCE)):
                part = Part([], [])
                for line, raw in lines:
                    try:
                        part.events.append(self._outgoing(line, raw))
                    except Rejected as rejection:
                        part.unreadable.append((line, receipt_of(rejection)))
                yield part

    def _outgoing(self, line: int, raw: bytes) -> Outgoing:
        event = codec.decode(raw)
        market = event.get("market", self._default_market)
        doubtful = event["type"] if could_be_meant_again(event) and not self._as_new else None
        event.setdefault("id", self._ids.of(event, market))
        return Outgoing(line, market, codec.encode(event), doubtful)

    def report(self, part: Part, receipts: Sequence[Receipt]) -> None:
        """`receipts` are those of the part's events."""
        results = [(line, receipt, None) for line, receipt in part.unreadable] + [
            (event.line, receipt, event.doubtful)
            for event, receipt in zip(part.events, receipts, strict=True)
        ]
        for line, receipt, doubtful in sorted(results, key=lambda result: result[0]):
            self._statuses[receipt.status] += 1
            if receipt.code:
                self._rejections(Rejected(receipt.code, f"{self._place(line)}: {receipt.message}"))
            elif receipt.aims:
                waiting = f", takes that wait: {receipt.waiting:,}" * bool(receipt.waiting)
                aims = ", ".join(
                    f"{aim}: {x.value:,}{proof_of(x)}" for aim, x in receipt.aims.items()
                )
                say(f"{self._place(line)}: {aims}{waiting}")
            elif doubtful and receipt.status == "duplicate":
                self._doubts += 1
                if self._doubts <= _DOUBTS_SHOWN:
                    say(
                        f"note: {self._place(line)}: this {doubtful} is taken for a repeat, and "
                        "changed nothing. If you mean it again, give it an `at` or an `id`, or "
                        "send it with --as-new"
                    )

    def unconfirmed(self, part: Part, cause: Exception) -> Unusable:
        cure = "send them again" if self._as_new else "send the whole log again"
        place = self._place(part.events[0].line)
        return Unusable(f"{cause}. Events from {place} on are unconfirmed: {cure}")

    def exit(self) -> NoReturn:
        if self._doubts > _DOUBTS_SHOWN:
            say(f"note: {self._doubts - _DOUBTS_SHOWN:,} more notes like these")
        say(f"accepted: {self._statuses['accepted']:,}, repeats: {self._statuses['duplicate']:,}")
        self._rejections.exit()

    def _place(self, line: int) -> str:
        return f"{display_name(self._log)}, line {line}"
