"""The MQTT topics."""

import re
from dataclasses import dataclass

from ohm_stream.market.errors import Unusable, quoted

DEFAULT_PREFIX = "ohm"
# No market can have a name that starts so. See `Probe`.
PROBE = "~sync"
_breaks_a_topic = re.compile(r"[+#/ *>]").search


@dataclass(frozen=True)
class Topics:
    prefix: str = DEFAULT_PREFIX

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}(/[A-Za-z0-9_-]{1,64}){0,7}", self.prefix):
            raise Unusable(
                f"{quoted(self.prefix)} cannot be a topic prefix: "
                "use letters, digits, '_' and '-', with '/' between levels"
            )

    def full(self, below_prefix: str) -> str:
        return f"{self.prefix}/{below_prefix}"

    def events(self, market: str = "+") -> str:
        return f"{self.prefix}/{market}/events"

    @property
    def status(self) -> str:
        return f"{self.prefix}/status"

    @property
    def events_subject(self) -> str:
        """Every market's events topic, as NATS spells it."""
        return f"{self.prefix.replace('/', '.')}.*.events"

    @property
    def nats_name(self) -> str:
        """The prefix as a part of the names of streams, which cannot hold a `/`."""
        return self.prefix.replace("-", "--").replace("/", "-_")

    def market_of(self, topic: str) -> str:
        return topic[len(self.prefix) + 1 :].partition("/")[0]


def can_answer(market: str) -> bool:
    """Whether receipts can go to the topic of a market whose name may be invalid."""
    return 0 < len(market) <= 256 and market.isprintable() and not _breaks_a_topic(market)
