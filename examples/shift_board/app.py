"""The board's pages and its webhook. ohm-stream finds the swaps, and rules out the clashes."""

import os
import sqlite3
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import quote
from uuid import uuid4

import jinja2
import ward
from aiohttp import ClientError, ClientResponseError, web
from aiohttp.typedefs import Handler
from standardwebhooks import Webhook, WebhookVerificationError

HERE = Path(__file__).parent
routes = web.RouteTableDef()
webhook = Webhook(os.environ["BOARD_SECRET"])
templates = jinja2.Environment(loader=jinja2.FileSystemLoader(HERE / "templates"), autoescape=True)
templates.globals.update(nurses=ward.WEEKS, days=ward.days, hours=ward.hours)
db = sqlite3.connect(os.environ["BOARD_DATABASE"])
db.execute("CREATE TABLE IF NOT EXISTS news (id, nurse, what, gives, takes, UNIQUE (nurse, id))")
db.execute("CREATE TABLE IF NOT EXISTS ticks (offer, day)")  # ohm-stream shows nobody a ranking


def page(name: str, status: int = 200, **values: Any) -> web.Response:
    text = templates.get_template(f"{name}.html").render(values)
    return web.Response(text=text, status=status, content_type="text/html")


async def signed_in(request: web.Request) -> Any:
    """Her bookings, offers and proposals. A real ward would ask its login who she is."""
    if (name := request.match_info["nurse"]) not in ward.WEEKS:
        raise web.HTTPNotFound
    return await ward.call(f"/persons/{quote(name)}")


@routes.get("/")
async def choose(request: web.Request) -> web.Response:
    return page("choose")


@routes.get("/nurses/{nurse}/")
async def roster(request: web.Request) -> web.Response:
    her = await signed_in(request)
    latest = "SELECT what, gives, takes FROM news WHERE nurse = ? ORDER BY id DESC LIMIT 5"
    for listing in her["listings"]:
        ticks = db.execute("SELECT day FROM ticks WHERE offer = ?", [listing["agent"]])
        listing["days"] = [date.fromisoformat(day) for (day,) in ticks]
    return page("roster", her=her, news=db.execute(latest, [her["person"]]).fetchall())


@routes.get("/nurses/{nurse}/offer")
async def offer_form(request: web.Request) -> web.Response:
    her, others = await signed_in(request), await ward.call("/items")
    return page("offer", her=her, shift=own_shift(request, her), others=others["items"])


@routes.post("/nurses/{nurse}/offer")
async def offer(request: web.Request) -> web.Response:
    ticked, her = (await request.post()).getall("day", []), await signed_in(request)
    shift = own_shift(request, her)
    if not (days := [str(day) for day in ward.days() if str(day) in ticked]):
        return page("sorry", 422, why="no_days")
    event = {"type": "arrival", "agent": uuid4().hex, "person": her["person"], "item": shift}
    event |= {"tags": shift.split()[:1], "expires_at": ward.hours(shift)[0].isoformat()}
    with db:
        db.executemany("INSERT INTO ticks VALUES (?, ?)", [(event["agent"], day) for day in days])
    await ward.call("/events", event | {"ranking": [f"tag:{day}" for day in days]})
    raise web.HTTPSeeOther(".")


def own_shift(request: web.Request, her: Any) -> str:
    """ohm-stream would take our word that she holds it."""
    kept = {each["item"] for each in her["bookings"]} - {each["item"] for each in her["listings"]}
    if (shift := request.query.get("shift", "")) not in kept:
        raise web.HTTPSeeOther(".")
    return shift


@routes.post("/nurses/{nurse}/withdraw/{offer}")
async def withdraw(request: web.Request) -> web.Response:
    for listing in (await signed_in(request))["listings"]:
        if listing["agent"] == request.match_info["offer"]:
            await ward.call("/events", {"type": "withdraw", "agent": listing["agent"]})
    raise web.HTTPSeeOther("..")


@routes.get("/manager")
async def manager(request: web.Request) -> web.Response:
    return page("manager", answered=request.query.get("answered"), **await ward.call("/proposals"))


@routes.post(r"/manager/{proposal:\d+}/{answer:confirm|decline}")
async def answer(request: web.Request) -> web.Response:
    asked = request.match_info
    await ward.call("/events", {"type": asked["answer"], "proposal": int(asked["proposal"])})
    raise web.HTTPSeeOther(f"/manager?answered={asked['answer']}")


@routes.post("/webhook")
async def hear(request: web.Request) -> web.Response:
    """Tells each nurse what became of her offer. A notice that comes again is ignored."""
    try:
        notice = webhook.verify(await request.read(), dict(request.headers))
    except (WebhookVerificationError, ValueError):
        raise web.HTTPUnauthorized from None
    with db:
        for part in notice.get("takes") or notice["decisions"]:
            what = "taken_back" if part.get("withdrawn") else notice.get("cause", notice["type"])
            row = notice["id"], part["person"], what, part["offered"], part["item"]
            db.execute("INSERT OR IGNORE INTO news VALUES (?, ?, ?, ?, ?)", row)
    return web.Response(status=204)


@web.middleware
async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    own_site = f"{request.scheme}://{request.host}"
    if request.headers.get("Origin", own_site) != own_site:  # another site's form
        raise web.HTTPForbidden
    try:
        await ward.book_roster()
        return await handler(request)
    except (ClientError, TimeoutError) as error:
        if isinstance(error, ClientResponseError) and error.status in (404, 409, 422):
            return page("sorry", 409, why="too_late")
        request.app.logger.warning("ohm-stream: %s", error)
        return page("sorry", 503, why="no_service")


if __name__ == "__main__":
    app = web.Application(middlewares=[web.normalize_path_middleware(), guard])
    app.add_routes([*routes, web.static("/static", HERE / "static")])
    web.run_app(app, host="127.0.0.1", port=int(os.environ["BOARD_PORT"]), print=None)
