"""The page's files, and the answers from which it draws. These routes are private."""

import json
from importlib.resources import files
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse

from ohm_stream.analysis.report.timeline import Stay, draw_timeline
from ohm_stream.engine.reads import queries
from ohm_stream.engine.reads.paging import last_cut, pages
from ohm_stream.journal import views
from ohm_stream.journal.search import Found, best_hits, folded
from ohm_stream.market.events import MARKET_PATTERN
from ohm_stream.market.names import clean_name
from ohm_stream.market.times import parse_time
from ohm_stream.runner import Runner
from ohm_stream.web.access import caller_of
from ohm_stream.web.access.needs import READ
from ohm_stream.web.answers import Answers
from ohm_stream.web.routes.activity_chart import draw_activity
from ohm_stream.web.routes.lookups import After, MarketName, summary_of

_MEDIA_TYPES = {"js": "text/javascript", "css": "text/css", "html": "text/html"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_ROWS = 12
_LEAVERS_DRAWN = 6
_HITS = 20


def page_routes(runner: Runner, answers: Answers) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    # These come first, or the route of the files would take `/page/search`.
    router.include_router(_answers(runner, answers))
    static = {each.name: each for each in (files("ohm_stream.web") / "static").iterdir()}

    @router.get("/")
    async def index() -> Response:
        return await file("index.html")

    @router.get("/page/{name}")
    async def file(name: str) -> Response:
        if name not in static or not (kind := _MEDIA_TYPES.get(name.rpartition(".")[2])):
            raise HTTPException(404)
        return Response(static[name].read_bytes(), headers=_HEADERS, media_type=kind)

    return router


def _answers(runner: Runner, answers: Answers) -> APIRouter:
    """An agent's name is in the query, since a browser would resolve `..` in a path."""
    router = APIRouter(prefix="/page")

    async def decisions(market: str, after: int, last: int) -> list[dict[str, Any]]:
        query = queries.Decisions(market, after, last - after, True)
        return [json.loads(text) async for page in pages(runner.read, query) for text in page]

    @router.get("/search")
    async def search(
        request: Request,
        text: str,
        market: Annotated[str | None, Query(pattern=MARKET_PATTERN)] = None,
    ) -> Response:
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

    @router.get("/markets/{market}")
    async def market_view(
        request: Request, market: MarketName, after: After = 0, last: After = 0
    ) -> Response:
        """Those present after the number `after`, and the decisions up to the `seq` `last`."""
        summary = caller_of(request).shown(await summary_of(runner, market))
        gone, newest = last_cut(summary), summary["departures"]
        last = min(last if last > gone else gone + _ROWS, newest) if last else newest
        present = await runner.read(queries.BarePresent(market, after, _ROWS + 1))
        stays = await runner.read(queries.Timeline(market, _LEAVERS_DRAWN))
        return JSONResponse(
            {
                "summary": summary,
                "present": present[:_ROWS],
                "more_present": len(present) > _ROWS,
                "decisions": await decisions(market, max(gone, last - _ROWS), last),
                "rows": _ROWS,
                "rejections": (await runner.read(queries.Rejections(market)))[:_ROWS],
                "timeline": _timeline(summary, stays),
            }
        )

    @router.get("/markets/{market}/chart")
    async def chart(market: MarketName) -> Response:
        activity = await runner.read(queries.MarketActivity(market))
        return JSONResponse({"chart": draw_activity(activity) if activity else ""})

    @router.get("/markets/{market}/vacancies")
    async def vacancies(market: MarketName, item: str | None = None) -> Response:
        found = await answers.items(
            market, lambda x: x.owner is None and item in (None, x.item), _ROWS
        )
        return JSONResponse({"items": found})

    @router.get("/markets/{market}/agent")
    async def agent_view(request: Request, market: MarketName, name: str) -> Response:
        stay = await answers.record(market, name)
        made, others = [], [stay.get("taken_by")]
        if hers := stay["decision"]:
            first = hers.get("swap", hers["seq"])
            end = first + hers.get("swap_size", 1) - 1
            first = max(first, min(hers["seq"] - _ROWS // 2, end - _ROWS + 1))
            made = await decisions(market, first - 1, min(end, first + _ROWS - 1))
            others += [hers["owner"], *(each["agent"] for each in made)]
        names = dict.fromkeys(each for each in others if each and each != stay["agent"])
        stays = [stay, *[await runner.read(queries.BareStay(market, each)) for each in names]]
        summary = (caller := caller_of(request)).shown(await summary_of(runner, market))
        timeline = _timeline(summary, sorted(filter(None, stays), key=lambda s: s["number"]))
        view: dict[str, Any] = {"summary": summary, "stay": stay, "decisions": made}
        if "explain" not in caller.may:
            view["locked"] = "a token that may explain" if caller.token else "the write token"
        return JSONResponse(view | {"timeline": timeline})

    @router.get("/markets/{market}/why")
    async def why(market: MarketName, name: str) -> Response:
        return JSONResponse(await answers.explanation(market, name))

    return router


def _timeline(summary: views.Summary, stays: list[views.Stay]) -> str:
    def link_to(agent: str) -> str:
        return f"#{summary['market']}/agents/{quote(agent, safe='')}"

    return draw_timeline([*map(_stay, stays)], parse_time(summary["time"]), link_to)


def _stay(view: views.Stay) -> Stay:
    stay = Stay(view["agent"], view["item"], parse_time(view["arrived_at"]))
    if decision := view["decision"]:
        left_us = parse_time(decision["at"])
        return stay._replace(left_us=left_us, took=decision["item"], owner=decision["owner"])
    return stay
