"""The routes that read markets."""

from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Header, Request, Response
from fastapi.responses import JSONResponse
from pydantic import Field

from ohm_stream.engine.reads import queries
from ohm_stream.engine.reads.paging import pages, pages_of_markets
from ohm_stream.market.decision import compact_json
from ohm_stream.market.errors import Unavailable
from ohm_stream.market.names import clean_name
from ohm_stream.runner import Runner
from ohm_stream.web import models
from ohm_stream.web.routes import lookups
from ohm_stream.web.routes.long_lists import listing
from ohm_stream.web.routes.lookups import AGENT_PATH, After, Limit, MarketName, summary_of
from ohm_stream.web.streams.open_streams import EVENT_STREAM, EventStream, Streams

_Seq = Annotated[int, Field(ge=0, le=2**30)]


def market_routes(runner: Runner) -> APIRouter:
    router, streams = APIRouter(), Streams(runner)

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
        return JSONResponse({"agents": await runner.read(queries.Present(market, after, limit))})

    @router.get(AGENT_PATH, response_model=models.Agent)
    async def get_agent(market: MarketName, agent: str) -> Response:
        """Her stay, her decision once she has left, and who has taken her item."""
        return JSONResponse(await lookups.stay_of(runner, market, agent))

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
        agent: str | None = None,
        last_event_id: Annotated[_Seq | Literal[""] | None, Header()] = None,
    ) -> Response:
        """Those of the `limit` departures after the one whose `seq` is `after`, or only `agent`'s.

        With `Accept: text/event-stream` they come without end, and resume from `Last-Event-ID`.
        """
        name = None if agent is None else clean_name(agent)
        if EVENT_STREAM in request.headers.get("accept", ""):
            with suppress(Unavailable):  # a browser never tries again after an error's status
                await lookups.refuse_if_pruned(runner, market)
            start = last_event_id if isinstance(last_event_id, int) else after
            return EventStream(streams, market, start, shadows, name)
        await summary_of(runner, market)
        if name is not None:
            stay = await runner.read(queries.BareStay(market, name))
            seq = stay["decision"]["seq"] if stay and stay["decision"] else 0
            after, limit = max(after, seq - 1), int(seq > after)
        return await listing(
            "decisions", pages(runner.read, queries.Decisions(market, after, limit, shadows))
        )

    return router
