"""Tries again to publish the decisions that are withheld."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ohm_stream.engine.outlets.outbox import Outbox, Withheld
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.market.decision import seq_of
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
        self._last_tries: dict[str, _LastTry] = {}

    async def run(self) -> None:
        rounds = 0
        while True:
            connection = await self._link.connected()
            # A hang-up disturbs every market, so such tries get rarer, and come last.
            for market in sorted(self._outbox.withheld, key=lambda m: self._last(m).hang_ups):
                last, withheld = self._last(market), self._outbox.withheld[market]
                is_hopeless = not withheld.blocks and last.too_large_for == connection.size_limit()
                is_due = rounds % min(2**last.hang_ups, _MOST_ROUNDS_SKIPPED) == 0
                if is_due and not is_hopeless and not connection.lost.is_set():
                    with suppress(Damaged):  # they stay withheld
                        await self._resend(connection, market, last)
            rounds += 1
            await asyncio.sleep(_ROUND_S)

    def _last(self, market: str) -> _LastTry:
        return self._last_tries.setdefault(market, _LastTry())

    async def _resend(self, connection: Connection, market: str, last: _LastTry) -> None:
        """Those in between may have gone out before. They go again, as any decision may."""
        outbox, topic = self._outbox, self._topics.full(f"{market}/decisions")
        first_seq = outbox.withheld[market].first_seq
        done, too_large = first_seq - 1, list[int]()
        while done < (withheld := outbox.withheld[market]).last_seq:
            # One goes ahead, so that a refusal costs little and lets none overtake it.
            up_to = withheld.last_seq if done >= first_seq else first_seq
            texts = await outbox.binding_decisions(market, done, up_to)
            sent = [(text, connection.publish(topic, text)) for text in texts]
            for text, confirmation in sent:
                outcome = await confirmation
                if outcome is Outcome.SENT:
                    self._note_sent(len(text.encode()))
                elif outcome is Outcome.TOO_LARGE:
                    too_large.append(seq_of(text))
                else:
                    last.hang_ups += outcome is Outcome.LOST
                    rest = outbox.withheld[market]
                    blocks = rest.blocks or outcome is Outcome.DENIED
                    first = too_large[0] if too_large else seq_of(text)
                    outbox.set_withheld(market, Withheld(first, rest.last_seq, blocks))
                    return
            done = seq_of(texts[-1]) if texts else up_to
        if too_large:
            last.too_large_for = connection.size_limit()
            outbox.set_withheld(market, Withheld(too_large[0], too_large[-1], blocks=False))
        else:
            del self._last_tries[market]
            outbox.set_withheld(market, None)
            log.warning("the broker has taken a market's withheld decisions", market=market)
