"""The routes that read markets."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse

from ohm_stream.engine.reads import queries
from ohm_stream.engine.reads.paging import pages_of_markets
from ohm_stream.market.decision import compact_json
from ohm_stream.market.names import clean_name
from ohm_stream.runner import Runner
from ohm_stream.web import models
from ohm_stream.web.access import caller_of
from ohm_stream.web.answers import Answers
from ohm_stream.web.routes.cuts import kept_pages
from ohm_stream.web.routes.long_lists import listing
from ohm_stream.web.routes.lookups import (
    AGENT_PATH,
    After,
    Cursor,
    LastEventId,
    Limit,
    MarketName,
    summary_of,
)
from ohm_stream.web.routes.parameters import Lenient
from ohm_stream.web.routes.whose import Whose
from ohm_stream.web.streams.one_market import Source
from ohm_stream.web.streams.open_streams import EVENT_STREAM, Streams, is_stream


def market_routes(runner: Runner, answers: Answers, streams: Streams) -> APIRouter:
    router = APIRouter(route_class=Lenient)

    @router.get("/markets", response_model=models.Markets)
    async def list_markets(request: Request, after: str = "", limit: Limit = 1000) -> Response:
        """Those that the token covers, by name, from the one after `after`."""
        caller = caller_of(request)
        query = queries.Markets(after, limit).within(caller.markets)
        found = pages_of_markets(runner.running().list_markets, query)
        texts = ([compact_json(caller.shown(each)) for each in page] async for page in found)
        return await listing({"markets": texts})

    @router.get("/markets/{market}", response_model=models.Market)
    async def get_market(request: Request, market: MarketName) -> Response:
        return JSONResponse(caller_of(request).shown(await summary_of(runner, market)))

    @router.get("/markets/{market}/agents", response_model=models.Agents)
    async def list_present(market: MarketName, after: After = 0, limit: Limit = 1000) -> Response:
        """Those present, by arrival, from the one after the `number` given as `after`."""
        await summary_of(runner, market)
        stays = await runner.read(queries.Present(market, after, limit))
        await answers.note_proposals(market, stays)
        return JSONResponse({"agents": stays})

    @router.get(AGENT_PATH, response_model=models.Agent)
    async def get_agent(market: MarketName, agent: str) -> Response:
        """Her stay, her open proposal or her decision, and who has taken her item."""
        return JSONResponse(await answers.record(market, agent))

    @router.get(
        "/markets/{market}/decisions",
        response_model=models.Decisions,
        responses={200: {"content": {EVENT_STREAM: {}}}},
    )
    async def list_decisions(
        request: Request,
        market: MarketName,
        after: Cursor = None,
        limit: Limit = 1000,
        shadows: bool = False,
        agent: str | None = None,
        person: str | None = None,
        last_event_id: LastEventId = None,
    ) -> Response:
        """Those of the `limit` departures after the one whose `seq` is `after`, or the first kept.

        `agent` or `person` leaves only hers. With `Accept: text/event-stream` they come without
        end, and resume from `Last-Event-ID`.
        """
        whose = Whose(*(None if name is None else clean_name(name) for name in (agent, person)))
        if is_stream(request):
            source = Source(market, shadows=shadows)
            return await streams.open(caller_of(request), source, after, last_event_id, whose)

        async def query(start: int) -> queries.Decisions:
            return await whose.query(runner, queries.Decisions(market, start, limit, shadows))

        return await listing({"decisions": await kept_pages(runner, market, after, query)})

    return router
