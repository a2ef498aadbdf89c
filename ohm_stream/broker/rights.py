"""Which tokens the embedded broker admits, and to which topics."""

import re
from dataclasses import dataclass
from functools import cached_property

from ohm_stream.access.rules import Token
from ohm_stream.mqtt.topics import PROBE, Topics, can_answer

# Events hold rankings, so no token reads them.
_FOR_WRITERS = ("+/receipts", "status")
_FOR_READERS = (*_FOR_WRITERS, "+/decisions", "+/notices", "+/shadows/+")


def why_not_admitted(token: Token) -> str | None:
    if not token.markets.is_everything:
        return 'the broker admits only tokens with markets = ["*"]'
    if token.rate is not None or token.max_markets is not None:
        return "the broker cannot hold a token to its rate or max_markets"
    if not token.may & {"read", "write"}:
        return "the token may neither read nor write"
    return None


@dataclass(frozen=True)
class Rights:
    topics: Topics
    may_read: bool
    may_write: bool

    @classmethod
    def of(cls, token: Token | None, topics: Topics) -> "Rights | None":
        if token is None or why_not_admitted(token):
            return None
        return cls(topics, "read" in token.may, "write" in token.may)

    def may_publish(self, topic: bytes) -> bool:
        """A name that no market can have passes, if a receipt can say so."""
        text = topic.decode(errors="surrogateescape")
        market = self.topics.market_of(text)
        is_events = text == self.topics.events(market) and can_answer(market)
        return self.may_write and is_events and not market.startswith(PROBE)

    def may_receive(self, topic: bytes) -> bool:
        return self._receivable.fullmatch(topic) is not None

    def may_subscribe(self, topic_filter: bytes) -> bool:
        """Whether it matches anything that may be received. It gets no more than that."""
        wanted = topic_filter.split(b"/")
        return any(_overlap(wanted, each.split(b"/")) for each in self._filters)

    @cached_property
    def _filters(self) -> list[bytes]:
        kinds = _FOR_READERS if self.may_read else _FOR_WRITERS
        return [self.topics.full(kind).encode() for kind in kinds]

    @cached_property
    def _receivable(self) -> re.Pattern[bytes]:
        """A prefix has no character that is special here."""
        return re.compile(b"|".join(self._filters).replace(b"+", b"[^/]+"))


def _overlap(wanted: list[bytes], allowed: list[bytes]) -> bool:
    if wanted[-1] == b"#":
        wanted, allowed = wanted[:-1], allowed[: len(wanted) - 1]
    return len(wanted) == len(allowed) and all(
        one == other or b"+" in (one, other) for one, other in zip(wanted, allowed, strict=True)
    )
