"""Tries again to publish the decisions and notices that are withheld."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ohm_stream.engine.outlets.outbox import Outbox, Withheld
from ohm_stream.engine.outlets.series import Series
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.mqtt.connection import Connection, Outcome
from ohm_stream.mqtt.link import Link
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.logs import log

_ROUND_S = 5
_MOST_ROUNDS_SKIPPED = 120


@dataclass
class _LastTry:
    # The broker's limit, if only that was in the way.
    too_large_for: str | None = None
    hang_ups: int = 0


class Resender:
    def __init__(
        self, outbox: Outbox, link: Link, topics: Topics, note_sent: Callable[[int], None]
    ) -> None:
        self._outbox = outbox
        self._link = link
        self._topics = topics
        self._note_sent = note_sent
        self._last_tries: dict[Series, _LastTry] = {}

    async def run(self) -> None:
        rounds = 0
        while True:
            connection = await self._link.connected()
            # A hang-up disturbs every market, so such tries get rarer, and come last.
            for series in sorted(self._outbox.withheld, key=lambda s: self._last(s).hang_ups):
                last, withheld = self._last(series), self._outbox.withheld[series]
                is_hopeless = not withheld.blocks and last.too_large_for == connection.size_limit()
                is_due = rounds % min(2**last.hang_ups, _MOST_ROUNDS_SKIPPED) == 0
                if is_due and not is_hopeless and not connection.lost.is_set():
                    with suppress(Damaged):  # they stay withheld
                        await self._resend(connection, series, last)
            rounds += 1
            await asyncio.sleep(_ROUND_S)

    def _last(self, series: Series) -> _LastTry:
        return self._last_tries.setdefault(series, _LastTry())

    async def _resend(self, connection: Connection, series: Series, last: _LastTry) -> None:
        """Those in between may have gone out before. They go again, as any may."""
        outbox, topic = self._outbox, self._topics.full(series.topic)
        start = outbox.withheld[series].first
        done, too_large = start - 1, list[int]()
        while done < (withheld := outbox.withheld[series]).last:
            # One goes ahead, so that a refusal costs little and lets none overtake it.
            up_to = withheld.last if done >= start else start
            texts = await outbox.page_of(series, done, up_to)
            sent = [(text, connection.publish(topic, text)) for text in texts]
            for text, confirmation in sent:
                outcome = await confirmation
                if outcome is Outcome.SENT:
                    self._note_sent(len(text.encode()))
                elif outcome is Outcome.TOO_LARGE:
                    too_large.append(series.number_of(text))
                else:
                    last.hang_ups += outcome is Outcome.LOST
                    rest = outbox.withheld[series]
                    blocks = rest.blocks or outcome is Outcome.DENIED
                    first = too_large[0] if too_large else series.number_of(text)
                    outbox.set_withheld(series, Withheld(first, rest.last, blocks))
                    return
            done = series.number_of(texts[-1]) if texts else up_to
        if too_large:
            last.too_large_for = connection.size_limit()
            outbox.set_withheld(series, Withheld(too_large[0], too_large[-1], blocks=False))
        else:
            del self._last_tries[series]
            outbox.set_withheld(series, None)
            taken = f"the broker has taken a market's withheld {series.noun}s"
            log.warning(taken, market=series.market)
