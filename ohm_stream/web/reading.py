"""The routes that read markets."""

from typing import Annotated

from fastapi import APIRouter, Header, Path, Query, Request, Response
from fastapi.responses import JSONResponse
from starlette.convertors import PathConvertor, register_url_convertor

from ohm_stream.engine import queries
from ohm_stream.engine.paging import pages, pages_of_markets
from ohm_stream.journal.views import Summary
from ohm_stream.market.decision import compact_json
from ohm_stream.market.errors import quoted
from ohm_stream.market.events import MARKET_PATTERN
from ohm_stream.market.names import clean_name
from ohm_stream.runner import Runner
from ohm_stream.web import models
from ohm_stream.web.long_lists import listing
from ohm_stream.web.problems import Problem
from ohm_stream.web.streams import EVENT_STREAM, EventStream, Streams

MarketName = Annotated[str, Path(pattern=MARKET_PATTERN)]
After = Annotated[int, Query(ge=0, le=2**30)]
Limit = Annotated[int, Query(ge=1, le=1000)]


class _AnyText(PathConvertor):
    regex = r"[\s\S]*"  # `path` stops at a line break, which a name may hold


register_url_convertor("ohm_text", _AnyText())


async def summary_of(runner: Runner, market: str) -> Summary:
    if (summary := await runner.running().read(queries.MarketSummary(market))) is None:
        await refuse_if_pruned(runner, market)
        detail = f"market {market!r} has had no event: check the spelling"
        raise Problem(404, "unknown_market", detail)
    return summary


async def refuse_if_pruned(runner: Runner, market: str) -> None:
    if await runner.running().read(queries.IsPruned(market)):
        detail = f"market {market!r} is closed and pruned: use its archive, if one was kept"
        raise Problem(410, "market_pruned", detail)


def reading_routes(runner: Runner) -> APIRouter:
    router, streams = APIRouter(), Streams(runner)

    async def read(query: queries.MarketQuery[queries.T]) -> queries.T:
        return await runner.running().read(query)

    @router.get("/markets", response_model=models.Markets)
    async def list_markets(after: str = "", limit: Limit = 1000) -> Response:
        """By name, from the one after `after`."""
        found = pages_of_markets(runner.running().list_markets, queries.Markets(after, limit))
        return await listing("markets", ([*map(compact_json, page)] async for page in found))

    @router.get("/markets/{market}", response_model=models.Market)
    async def get_market(market: MarketName) -> Response:
        return JSONResponse(await summary_of(runner, market))

    @router.get("/markets/{market}/agents", response_model=models.Agents)
    async def list_present(market: MarketName, after: After = 0, limit: Limit = 1000) -> Response:
        """Those present, by arrival, from the one after the `number` given as `after`."""
        await summary_of(runner, market)
        return JSONResponse({"agents": await read(queries.Present(market, after, limit))})

    @router.get("/markets/{market}/agents/{agent:ohm_text}", response_model=models.Agent)
    async def get_agent(market: MarketName, agent: str) -> Response:
        if (stay := await read(queries.AgentStay(market, clean_name(agent)))) is None:
            await refuse_if_pruned(runner, market)
            detail = f"{quoted(agent)} has not arrived in market {market!r}: check the spelling"
            raise Problem(404, "unknown_agent", detail)
        return JSONResponse(stay)

    @router.get(
        "/markets/{market}/decisions",
        response_model=models.Decisions,
        responses={200: {"content": {EVENT_STREAM: {}}}},
    )
    async def list_decisions(
        request: Request,
        market: MarketName,
        after: After = 0,
        limit: Limit = 1000,
        shadows: bool = False,
        last_event_id: Annotated[int | None, Header(ge=0, le=2**30)] = None,
    ) -> Response:
        """Those of the `limit` departures after the one whose `seq` is `after`.

        With `Accept: text/event-stream` they come without end, and resume from `Last-Event-ID`.
        """
        if EVENT_STREAM in request.headers.get("accept", ""):
            await refuse_if_pruned(runner, market)
            start = after if last_event_id is None else last_event_id
            return EventStream(streams, market, start, shadows)
        await summary_of(runner, market)
        return await listing(
            "decisions", pages(read, queries.Decisions(market, after, limit, shadows))
        )

    return router
