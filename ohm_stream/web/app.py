"""The ASGI app."""

from collections.abc import Sequence
from functools import cache, partial

from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from ohm_stream.market.errors import Unavailable
from ohm_stream.market.events import MARKET_PATTERN
from ohm_stream.service import Service, runner_of
from ohm_stream.web import models, specs
from ohm_stream.web.access import Access
from ohm_stream.web.access.needs import WATCH_SERVICE
from ohm_stream.web.answers import Answers
from ohm_stream.web.conventions import HttpConventions
from ohm_stream.web.page.routes import page_routes
from ohm_stream.web.problems import Problem, answer_with_problems
from ohm_stream.web.routes.boards import board_routes
from ohm_stream.web.routes.events import Posts
from ohm_stream.web.routes.markets import market_routes
from ohm_stream.web.routes.notice_feed import feed_routes
from ohm_stream.web.routes.operations import operation_routes
from ohm_stream.web.routes.questions import question_routes
from ohm_stream.web.streams.open_streams import Streams

_MARKET_IN_PATH = {
    "name": "market",
    "in": "path",
    "required": True,
    "schema": {"type": "string", "pattern": MARKET_PATTERN},
}


def create_app(
    service: Service,
    *,
    read_token: str | None = None,
    write_token: str | None = None,
    allowed_hosts: Sequence[str] = (),
) -> FastAPI:
    """The routes and the page of `service`, which you start and stop. It can be mounted anywhere.

    If the service has an access file, the tokens are that file's. With no token it trusts whoever
    can reach it, except other sites' pages. On loopback it then answers only to loopback's names
    and to `allowed_hosts`.
    """
    runner = runner_of(service)
    access = Access(runner.context.access, read_token, write_token, allowed_hosts)
    app = FastAPI(
        docs_url=None,  # FastAPI's own documentation pages load from a CDN
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        dependencies=[Depends(access.guard)],
    )
    answer_with_problems(app)
    app.add_middleware(HttpConventions)
    posts = Posts(runner, access)

    @app.post(
        "/markets/{market}/events",
        response_model=models.Answer,
        openapi_extra={"parameters": [_MARKET_IN_PATH]},
    )
    async def post_events(request: Request) -> Response:
        """Apply one event or an array. The answer comes after the commit."""
        return await posts.answer(request)

    app.include_router(operation_routes(runner))
    answers, streams = Answers(runner), Streams(runner)
    app.include_router(question_routes(runner, answers))
    app.include_router(market_routes(runner, answers, streams))
    app.include_router(board_routes(runner, answers, streams))
    app.include_router(feed_routes(runner, streams))
    app.include_router(page_routes(runner, answers))

    @app.get("/healthz", response_model=models.Health)
    async def healthz() -> Response:
        """The process answers."""
        return JSONResponse({"status": "ok"})

    @app.get("/readyz", response_model=models.Health)
    async def readyz(request: Request) -> Response:
        """It is recovered, subscribed, and deciding whatever waits."""
        if cause := runner.why_not_ready():
            try:
                access.identify(request).require(WATCH_SERVICE)
            except Problem:
                cause = "not ready"  # the cause can name a path or a broker
            raise Unavailable(cause)
        return JSONResponse({"status": "ok"})

    @app.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        """For Prometheus."""
        text = generate_latest(runner.context.metrics.registry)
        return Response(text, media_type=CONTENT_TYPE_LATEST)

    @app.get("/asyncapi.json", include_in_schema=False)
    async def asyncapi() -> Response:
        return JSONResponse(specs.asyncapi())

    app.openapi = cache(partial(specs.openapi, app))  # type: ignore[method-assign]
    return app
