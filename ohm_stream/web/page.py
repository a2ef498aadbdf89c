"""The page's files, and the one answer from which it draws a market. These routes are private."""

import json
from importlib.resources import files

from fastapi import APIRouter, Depends, HTTPException, Response
from fastapi.responses import JSONResponse

from ohm_stream.analysis.timeline import Stay, draw_timeline
from ohm_stream.engine import queries
from ohm_stream.engine.paging import pages
from ohm_stream.journal import views
from ohm_stream.market.times import parse_time
from ohm_stream.runner import Runner
from ohm_stream.web.access import Access
from ohm_stream.web.reading import After, MarketName, summary_of

_FILES = {"page.js": "text/javascript", "page.css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_ROWS = 12
_LEAVERS_DRAWN = 8


def page_routes(runner: Runner, access: Access) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    def static(name: str, media_type: str) -> Response:
        content = (files("ohm_stream.web") / "static" / name).read_bytes()
        return Response(content, headers=_HEADERS, media_type=media_type)

    @router.get("/")
    async def index() -> Response:
        return static("index.html", "text/html")

    @router.get("/page/{name}")
    async def file(name: str) -> Response:
        if name not in _FILES:
            raise HTTPException(404)
        return static(name, _FILES[name])

    @router.get("/page/markets/{market}", dependencies=[Depends(access.to_read)])
    async def overview(market: MarketName, after: After = 0) -> Response:
        summary, read = await summary_of(runner, market), runner.running().read
        latest = queries.Decisions(market, max(0, summary["departures"] - _ROWS), _ROWS, True)
        texts = [text async for page in pages(read, latest) for text in page]
        stays = [_stay(each) for each in await read(queries.Timeline(market, _LEAVERS_DRAWN))]
        return JSONResponse(
            {
                "summary": summary,
                "present": await read(queries.Present(market, after, _ROWS)),
                "decisions": [json.loads(text) for text in texts],
                "rejections": (await read(queries.Rejections(market)))[:_ROWS],
                "timeline": draw_timeline(stays, parse_time(summary["time"])),
            }
        )

    return router


def _stay(view: views.Stay) -> Stay:
    stay = Stay(view["agent"], view["item"], parse_time(view["arrived_at"]))
    if decision := view["decision"]:
        seq = decision.get("swap", decision["seq"])
        fate = parse_time(decision["at"]), decision["item"], decision["owner"], seq
        return Stay(stay.agent, stay.item, stay.arrived_us, *fate)
    return stay
