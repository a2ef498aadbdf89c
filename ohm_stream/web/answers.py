"""What no table holds, such as previews, explanations, offers and proposals."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from datetime import UTC, tzinfo
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from ohm_stream.analysis.explain.explain_log import explain
from ohm_stream.engine.reads import queries
from ohm_stream.journal.views import Stay, Summary
from ohm_stream.market.decision import Preview
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected, Unusable, quoted
from ohm_stream.market.names import clean_entry
from ohm_stream.market.notice import Notice
from ohm_stream.market.slots import written
from ohm_stream.market.state import MarketState, Offer
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.runner import Runner
from ohm_stream.web.market_copies import MarketCopies, stored_runs
from ohm_stream.web.problems import Problem
from ohm_stream.web.routes.lookups import stay_of, summary_of

# An explanation holds the log that the market keeps, in about fifteen times this much memory.
MOST_EXPLAINED_BYTES = 32 << 20
_SMALL_LOG_BYTES = 256 << 10

Json = dict[str, Any]
T = TypeVar("T")


class Holdings(NamedTuple):
    """One person's."""

    listings: list[Stay]
    proposals: list[Notice]
    bookings: list[Json]


class Answers:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._copies = MarketCopies(runner)
        self._explaining: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._one_large_log = asyncio.Lock()

    async def preview(self, market: str, agent: str) -> Preview:
        stay = await stay_of(self._runner, market, agent, with_taker=False)
        name, found = stay["agent"], None
        if stay["status"] == "present":
            summary = await self._running(market)
            is_held = await self._runner.read(queries.AreDeadlinesHeld(market))
            moves = summary["clock"] == "wall" and not is_held
            now_us = self._runner.context.clock.now_us() if moves else 0
            found = await self._copies.ask(market, lambda driver: driver.preview(name, now_us))
        if found is None:
            detail = f"{quoted(name)} has left: her record has her decision"
            raise Problem(409, "already_departed", detail)
        return found

    async def look_at(self, market: str, question: Callable[[MarketState], T]) -> T | None:
        """None if the market is closed or stopped."""
        if (await summary_of(self._runner, market))["status"] != "open":
            return None
        return await self._copies.ask(market, lambda driver: question(driver.state))

    async def items(self, market: str, tags: Sequence[str], after: int, limit: int) -> list[Json]:
        """A tag may be spelt as an arrival or as a ranking has it."""
        spellings = [{clean_entry(TAG + tag), clean_entry(tag)} for tag in tags]

        def keeps(offer: Offer) -> bool:
            return offer.age >= after and not any(x.isdisjoint(offer.tags) for x in spellings)

        def listed(driver: Driver) -> list[Json]:
            return [*map(_item, islice(filter(keeps, driver.state.on_offer()), limit))]

        is_closed = (await self._running(market))["status"] == "closed"
        return [] if is_closed else await self._copies.ask(market, listed)

    async def proposals(self, market: str) -> list[Notice]:
        if not (await summary_of(self._runner, market)).get("proposals_open"):
            return []
        await self._running(market)
        return await self._copies.ask(market, lambda driver: driver.state.open_proposals())

    async def record(self, market: str, agent: str) -> Stay:
        await self.note_proposals(market, [stay := await stay_of(self._runner, market, agent)])
        return stay

    async def note_proposals(self, market: str, stays: Sequence[Stay]) -> list[Notice]:
        """Sets `proposal`, and returns them. A stopped market's records go without."""

        def holders(driver: Driver) -> list[Notice | None]:
            return [driver.state.proposal_of(stay["agent"]) for stay in present]

        if not (present := [stay for stay in stays if stay["status"] == "present"]):
            return []
        summary, found = await summary_of(self._runner, market), dict[int, Notice]()
        if summary.get("proposals_open") and summary["status"] == "open":
            for stay, notice in zip(present, await self._copies.ask(market, holders), strict=True):
                if notice and notice.proposal:
                    stay["proposal"], found[notice.proposal] = notice.proposal, notice
        return [found[number] for number in sorted(found)]

    async def person(self, market: str, person: str) -> Holdings:
        def bookings(driver: Driver) -> list[Json]:
            hers = driver.state.bookings_of(person)
            return [{"item": item, "slots": written(slots)} for item, slots in hers.items()]

        summary = await summary_of(self._runner, market)
        if summary.get("calendars") or summary.get("proposals_open"):
            await self._running(market)
        stays = await self._runner.read(queries.PresentOf(market, person))
        booked = await self._copies.ask(market, bookings) if summary.get("calendars") else []
        return Holdings(stays, await self.note_proposals(market, stays), booked)

    async def explanation(self, market: str, agent: str, zone: tzinfo = UTC) -> Json:
        stay = await stay_of(self._runner, market, agent, with_taker=False)
        await self._running(market)
        async with self._explaining.setdefault(market, asyncio.Lock()), AsyncExitStack() as turn:
            log = await self._log_of(market, turn)
            await stay_of(self._runner, market, agent, with_taker=False)  # a cut may have come
            found = await self._copies.compute(partial(_explanation, log, stay["agent"], zone))
        stored = stay["decision"]
        if stored and (found["item"], found["owner"]) != (stored["item"], stored["owner"]):
            raise _inexplicable("the mechanism now gives her another item than it did")
        return found

    async def _running(self, market: str) -> Summary:
        summary = await summary_of(self._runner, market)
        if summary["status"] == "stopped":
            detail = f"a fault stopped market {market!r}: ask again once it is mended and resumed"
            raise Problem(409, "market_stopped", detail)
        return summary

    async def _log_of(self, market: str, turn: AsyncExitStack) -> list[bytes]:
        """Large logs take turns, for their memory's sake. A small one waits for none of them."""
        log, size, is_large = list[bytes](), 0, False
        async for run, begins in stored_runs(self._runner, market):
            if begins:
                log, size = [], 0
            log += (lines := run.lines.encode().splitlines())
            if (size := size + sum(map(len, lines))) > MOST_EXPLAINED_BYTES:
                raise Problem(
                    422,
                    "limit_exceeded",
                    f"market {market!r} has over {MOST_EXPLAINED_BYTES >> 20} MB of events: "
                    "`ohm-stream export` it, and give that to `ohm-stream explain`",
                )
            if size > _SMALL_LOG_BYTES and not is_large:
                is_large = True
                await turn.enter_async_context(self._one_large_log)
        return log


def _item(offer: Offer) -> Json:
    tags = [tag.removeprefix(TAG) for tag in offer.tags]
    shown: Json = {"item": offer.item, "owner": offer.owner, "tags": tags, "number": offer.age + 1}
    if offer.person:
        shown["person"] = offer.person
    if offer.expires_at_us is not None:
        shown["expires_at"] = format_time(offer.expires_at_us)
    if offer.slots:
        shown["slots"] = written(offer.slots)
    if offer.proposal is not None:
        shown["proposal"] = offer.proposal
    if bundle := offer.bundle:
        shown["bundle"] = {k: v for k, v in bundle._asdict().items() if v is not None}
    return shown


def _explanation(log: list[bytes], agent: str, zone: tzinfo) -> Json:
    try:
        return explain(log, agent, zone=zone).to_dict()
    except (Rejected, Unusable) as error:
        raise _inexplicable(str(error)) from None


def _inexplicable(cause: str) -> Problem:
    detail = f"its events cannot be decided again ({cause}): `ohm-stream verify` says more"
    return Problem(409, "unsupported", detail)
