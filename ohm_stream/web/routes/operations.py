"""The routes for whoever is on call."""

from fastapi import APIRouter, Depends, Response
from fastapi.responses import JSONResponse

from ohm_stream.engine.admin import commands
from ohm_stream.runner import Runner
from ohm_stream.web import models
from ohm_stream.web.access import Access
from ohm_stream.web.problems import Problem
from ohm_stream.web.routes.lookups import MarketName, summary_of
from ohm_stream.web.routes.parameters import Lenient

_OK = {"status": "ok"}


def operation_routes(runner: Runner, access: Access) -> APIRouter:
    router = APIRouter(route_class=Lenient)
    reads, writes = [Depends(access.to_read)], [Depends(access.to_write)]

    @router.post("/clock/confirm", response_model=models.Health, dependencies=writes)
    async def confirm_clock() -> Response:
        """After a jump of this process's wall clock: the new time is right."""
        runner.running()
        runner.context.clock.confirm()
        return JSONResponse(_OK)

    @router.post("/deadlines/resume", response_model=models.Health, dependencies=writes)
    async def resume_deadlines() -> Response:
        """After a restore: the missing events are in, so let deadlines fire."""
        await commands.release_deadlines(runner.running())
        return JSONResponse(_OK)

    @router.get("/stopped", response_model=models.StoppedMarkets, dependencies=reads)
    async def list_stopped() -> Response:
        """The markets that a fault has stopped, by name."""
        stopped = await commands.stopped_markets(runner.running())
        return JSONResponse({"markets": [{"market": m, "cause": c} for m, c in stopped.items()]})

    @router.post("/markets/{market}/resume", response_model=models.Health, dependencies=writes)
    async def resume_market(market: MarketName) -> Response:
        """Rebuild a stopped market from the journal. One that is not stopped is left as it is."""
        result = await commands.resume(runner.running(), market)
        if result["cause"] is not None:
            raise Problem(409, "market_stopped", result["cause"])
        if result["status"] == "unknown":
            await summary_of(runner, market)
        return JSONResponse(_OK)

    return router
