"""The routes for whoever is on call."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse

from ohm_stream.engine.admin import commands
from ohm_stream.runner import Runner
from ohm_stream.runtime.logs import log
from ohm_stream.web import models
from ohm_stream.web.access import caller_of
from ohm_stream.web.problems import Problem
from ohm_stream.web.routes.lookups import MarketName, summary_of
from ohm_stream.web.routes.parameters import Lenient

_OK = {"status": "ok"}


def operation_routes(runner: Runner) -> APIRouter:
    router = APIRouter(route_class=Lenient)

    @router.post("/clock/confirm", response_model=models.Health)
    async def confirm_clock(request: Request) -> Response:
        """After a jump of this process's wall clock: the new time is right."""
        _log_who_asks(request, "confirm the clock")
        runner.running()
        runner.context.clock.confirm()
        return JSONResponse(_OK)

    @router.post("/deadlines/resume", response_model=models.Health)
    async def resume_deadlines(request: Request) -> Response:
        """After a restore: the missing events are in, so let deadlines fire."""
        _log_who_asks(request, "resume the deadlines")
        await commands.release_deadlines(runner.running())
        return JSONResponse(_OK)

    @router.get("/stopped", response_model=models.StoppedMarkets)
    async def list_stopped(request: Request) -> Response:
        """The markets that a fault has stopped, by name."""
        caller, stopped = caller_of(request), await commands.stopped_markets(runner.running())
        hers = filter(caller.markets.covers, stopped)
        listed = [{"market": market, "cause": caller.cause(stopped[market])} for market in hers]
        return JSONResponse({"markets": listed})

    @router.post("/markets/{market}/resume", response_model=models.Health)
    async def resume_market(request: Request, market: MarketName) -> Response:
        """Rebuild a stopped market from the journal. One that is not stopped is left as it is."""
        _log_who_asks(request, "resume a market", market=market)
        result = await commands.resume(runner.running(), market)
        if result["cause"] is not None:
            raise Problem(409, "market_stopped", caller_of(request).cause(result["cause"]))
        if result["status"] == "unknown":
            await summary_of(runner, market)
        return JSONResponse(_OK)

    return router


def _log_who_asks(request: Request, deed: str, **more: str) -> None:
    if token := caller_of(request).token:
        log.info(f"was asked to {deed}", token=token.name, **more)
