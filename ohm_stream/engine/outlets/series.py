"""What a market publishes in order and may never drop: its binding decisions, or its notices."""

from typing import NamedTuple

from ohm_stream.journal.notices import page_of_notices
from ohm_stream.journal.tables import Tables
from ohm_stream.market.decision import seq_of
from ohm_stream.market.notice import id_of


class Series(NamedTuple):
    """A decision's number in it is its `seq`, and a notice's is its `id`."""

    market: str
    of_notices: bool = False

    @classmethod
    def on(cls, topic: str) -> "Series | None":
        """None for receipts and shadows."""
        market, _, kind = topic.partition("/")
        return cls(market, kind == "notices") if kind in ("decisions", "notices") else None

    @property
    def noun(self) -> str:
        return "notice" if self.of_notices else "decision"

    @property
    def topic(self) -> str:
        return f"{self.market}/{self.noun}s"

    def number_of(self, text: str) -> int:
        return id_of(text) if self.of_notices else seq_of(text)

    def facts(self, number: int) -> dict[str, object]:
        """For the log."""
        return {"market": self.market, "id" if self.of_notices else "seq": number}

    def page(self, tables: Tables, after: int, last: int) -> list[str]:
        """The first of those between two numbers. Raises `Damaged`."""
        if not self.of_notices:
            return tables.page_of_decisions(self.market, after, last, shadows=False)
        page = page_of_notices(tables, self.market, after, last - after)
        return [text for text in page if id_of(text) <= last]
