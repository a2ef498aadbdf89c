"""The views of one market. A name is in the query, since a browser would resolve `..` in a path.

Each other parameter but `zone` is named as a table, and says which of its pages is on show.
"""

from contextlib import suppress
from datetime import UTC, tzinfo
from functools import partial
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import JSONResponse

from ohm_stream.engine.reads import queries
from ohm_stream.market.names import clean_entry, clean_name
from ohm_stream.market.state import MarketState
from ohm_stream.runner import Runner
from ohm_stream.web.access import caller_of
from ohm_stream.web.answers import Answers, Json
from ohm_stream.web.page import board
from ohm_stream.web.page.activity_chart import draw_activity
from ohm_stream.web.page.board import page_of_proposals, proposal_row
from ohm_stream.web.page.paging import PageNumber, page_of
from ohm_stream.web.page.records import Records
from ohm_stream.web.problems import Problem
from ohm_stream.web.routes.lookups import After, MarketName, summary_of


async def _readers_zone(zone: str = "UTC") -> tzinfo:
    """What the service draws names its zone, so one that it does not know can give way to UTC."""
    with suppress(LookupError, ValueError, OSError):
        return ZoneInfo(zone)
    return UTC


Zone = Annotated[tzinfo, Depends(_readers_zone)]


def market_routes(runner: Runner, answers: Answers) -> APIRouter:
    router = APIRouter(prefix="/page/markets/{market}")

    async def records_of(market: str) -> Records:
        return Records(runner, await summary_of(runner, market))

    @router.get("")
    async def market_view(
        market: MarketName,
        zone: Zone,
        decisions: After = 0,
        ended: After = 0,
        present: PageNumber = 1,
        rejections: PageNumber = 1,
        rounds: PageNumber = 1,
    ) -> Response:
        records = await records_of(market)
        return JSONResponse(
            {
                "decisions": await records.decisions(decisions),
                "ended": await records.ended_proposals(ended),
                "present": await records.present(present),
                "rejections": await records.rejections(rejections),
                "rounds": await records.rounds(rounds),
                "timeline": await records.latest_timeline(zone),
            }
        )

    @router.get("/chart")
    async def chart(market: MarketName, zone: Zone) -> Response:
        activity = await runner.read(queries.MarketActivity(market))
        return JSONResponse({"chart": draw_activity(activity, zone) if activity else ""})

    @router.get("/board")
    async def board_view(
        request: Request,
        market: MarketName,
        proposals: PageNumber = 1,
        items: PageNumber = 1,
        line: PageNumber = 1,
    ) -> Response:
        shows_wishes = "explain" in caller_of(request).may

        def tables(state: MarketState) -> Json:
            return {
                "proposals": page_of_proposals(state.open_proposals(), proposals),
                "items": board.items(state, items, shows_wishes),
                "line": board.the_line(state, line),
            }

        return JSONResponse(await answers.look_at(market, tables) or {})

    @router.get("/item")
    async def item_view(
        request: Request,
        market: MarketName,
        name: str = "",
        waiting: PageNumber = 1,
        offers: PageNumber = 1,
        takers: PageNumber = 1,
    ) -> Response:
        item, shows_wishes = clean_entry(name), "explain" in caller_of(request).may
        records = await records_of(market)
        now = partial(board.one_item, name=item, number=waiting, shows_wishes=shows_wishes)
        return JSONResponse(
            {
                "item": item,
                "offers": await records.listings_of(item, offers),
                "takers": await records.takers_of(item, takers),
                **(await answers.look_at(market, now) or {}),
            }
        )

    @router.get("/proposal")
    async def proposal_view(market: MarketName, name: After = 1, takes: PageNumber = 1) -> Response:
        records = await records_of(market)
        still_open = [each for each in await answers.proposals(market) if each.proposal == name]
        found = still_open[0].to_dict() if still_open else await records.ended_proposal(name)
        if found is None:
            detail = f"market {market!r} has made no proposal {name}, or has forgotten it"
            raise Problem(404, "unknown_proposal", detail)
        return JSONResponse(proposal_row(found, takes))

    @router.get("/person")
    async def person_view(
        market: MarketName,
        name: str = "",
        pending: PageNumber = 1,
        listings: PageNumber = 1,
        bookings: PageNumber = 1,
        swaps: PageNumber = 1,
    ) -> Response:
        hers = await answers.person(market, name := clean_name(name))
        return JSONResponse(
            {
                "person": name,
                "pending": page_of_proposals(hers.proposals, pending),
                "listings": page_of(hers.listings, listings),
                "bookings": page_of(sorted(hers.bookings, key=_by_time), bookings),
                "swaps": await (await records_of(market)).departures_of(name, swaps),
            }
        )

    @router.get("/agent")
    async def agent_view(market: MarketName, name: str, zone: Zone, swap: After = 0) -> Response:
        stay, records = await answers.record(market, name), await records_of(market)
        hers, others = stay["decision"], [stay.get("taken_by")]
        made = await records.swap_of(hers, swap) if hers else page_of([], 1)
        others += [hers["owner"], *(each["agent"] for each in made["rows"])] if hers else []
        stays = await records.stays_with(stay, others)
        return JSONResponse(
            {
                "stay": stay,
                "swap": made,
                "persons": {each["agent"]: each.get("person") for each in stays},
                "timeline": records.timeline(stays, zone),
            }
        )

    @router.get("/why")
    async def why(market: MarketName, name: str, zone: Zone) -> Response:
        return JSONResponse(await answers.explanation(market, name, zone))

    return router


def _by_time(booking: Json) -> tuple[bool, list[str], str]:
    starts = [slot[0] for slot in booking["slots"] if not isinstance(slot, str)]
    return not starts, sorted(starts)[:1], booking["item"]
