"""The page's files, and what it asks wherever it is: the state of things, a token, a search."""

from importlib.resources import files
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse

from ohm_stream.engine.reads import page_queries, queries
from ohm_stream.journal.search import Found, best_hits, folded
from ohm_stream.market.events import MARKET_PATTERN
from ohm_stream.market.names import clean_name
from ohm_stream.runner import Runner
from ohm_stream.web.access import caller_of
from ohm_stream.web.access.needs import ANY_TOKEN, READ
from ohm_stream.web.answers import Answers, Json
from ohm_stream.web.page.alerts import alerts
from ohm_stream.web.page.market_routes import market_routes
from ohm_stream.web.routes.lookups import summary_of

_MEDIA_TYPES = {"js": "text/javascript", "css": "text/css", "html": "text/html"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_HITS = 20

OnShow = Annotated[str | None, Query(pattern=MARKET_PATTERN)]


def page_routes(runner: Runner, answers: Answers) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    router.include_router(market_routes(runner, answers))
    static = {each.name: each for each in (files("ohm_stream.web") / "static").iterdir()}

    @router.get("/page/state")
    async def state(request: Request, market: OnShow = None) -> Response:
        """It is cheap, and changes whenever anything of `market` does. The page polls it."""
        (caller := caller_of(request)).require(READ, market)
        found: Json = {"may": sorted(caller.may), "other_tokens": caller.other_tokens}
        summary = None
        if market:
            # First, so that what is read after it is never older than it says.
            found["events"] = await runner.read(page_queries.EventCount(market))
            found["summary"] = summary = caller.shown(await summary_of(runner, market))
            found["last_rejection"] = (await runner.read(queries.Rejections(market)))[:1]
        return JSONResponse(found | {"alerts": await alerts(runner, caller, summary)})

    @router.get("/page/token")
    async def token(request: Request, market: OnShow = None) -> Response:
        (caller := caller_of(request)).require(ANY_TOKEN, market)
        return JSONResponse({"may": sorted(caller.may), "markets": caller.markets.texts})

    @router.get("/page/search")
    async def search(request: Request, text: str, market: OnShow = None) -> Response:
        """`market` has a search of its own, which reaches it on a shelf or in a huge journal."""
        (caller := caller_of(request)).require(READ, market)
        found: list[Found] = []
        if folded(text := clean_name(text)):
            query = queries.SearchShard(text, _HITS + 1).within(caller.markets)
            found = await runner.running().read_every_shard(query)
            if market:
                found.append(await runner.read(queries.SearchMarket(market, text, _HITS + 1)))
        distinct = {tuple(hit.values()): hit for each in found for hit in each["hits"]}
        hits = best_hits(distinct.values(), text, _HITS + 1, market)
        is_whole = all(each["is_whole"] for each in found)
        return JSONResponse({"hits": hits[:_HITS], "more": len(hits) > _HITS, "whole": is_whole})

    @router.get("/")
    async def index() -> Response:
        return await file("index.html")

    @router.get("/page/{name}")  # last, or it would take the others' paths
    async def file(name: str) -> Response:
        if name not in static or not (kind := _MEDIA_TYPES.get(name.rpartition(".")[2])):
            raise HTTPException(404)
        return Response(static[name].read_bytes(), headers=_HEADERS, media_type=kind)

    return router
