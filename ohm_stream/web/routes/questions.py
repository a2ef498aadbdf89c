"""The routes that ask what would happen, what is on offer, and why."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse

from ohm_stream.analysis.explain.explain_log import Explanation
from ohm_stream.engine.reads.queries import BareStay
from ohm_stream.market.limits import TAGS
from ohm_stream.market.names import clean_name
from ohm_stream.runner import Runner
from ohm_stream.web import models
from ohm_stream.web.access import caller_of
from ohm_stream.web.access.needs import EXPLAIN, READ
from ohm_stream.web.answers import Answers
from ohm_stream.web.routes.lookups import AGENT_PATH, After, Limit, MarketName
from ohm_stream.web.routes.parameters import Lenient

Tags = Annotated[list[str], Query(default_factory=list, max_length=TAGS)]


def question_routes(runner: Runner, answers: Answers) -> APIRouter:
    """They must come before the route of an agent's record, which takes any path."""
    router = APIRouter(route_class=Lenient)

    async def has_arrived(market: str, agent: str) -> bool:
        return await runner.read(BareStay(market, clean_name(agent))) is not None

    async def answer(
        request: Request, market: str, agent: str, ask: Callable[[str, str], Awaitable[Any]]
    ) -> Response:
        """An agent may be named `a/preview`, and her record must stay within reach."""
        word = request.scope["path"].rpartition("/")[2]
        name, sent = f"{agent}/{word}", request.scope.get("raw_path") or b""
        is_escaped = b"%2f" in sent.partition(b"?")[0].rpartition(b"/")[2].lower()
        if is_escaped or (await has_arrived(market, name) and not await has_arrived(market, agent)):
            caller_of(request).require(READ)
            return JSONResponse(await answers.record(market, name))
        caller_of(request).require(EXPLAIN)
        return JSONResponse(await ask(market, agent))

    @router.get(f"{AGENT_PATH}/preview", response_model=models.Preview)
    async def get_preview(request: Request, market: MarketName, agent: str) -> Response:
        """What she would get if she left now. It changes nothing, but needs `explain`."""

        async def preview(market: str, agent: str) -> dict[str, Any]:
            found = await answers.preview(market, agent)
            more = {"proposal": found.proposal, "places": found.places}
            return found._asdict() | {key: x for key, x in more.items() if x is not None}

        return await answer(request, market, agent, preview)

    @router.get(f"{AGENT_PATH}/explanation", response_model=Explanation)
    async def get_explanation(request: Request, market: MarketName, agent: str) -> Response:
        """Why she did not get her higher choices. It needs `explain`."""
        return await answer(request, market, agent, answers.explanation)

    @router.get("/markets/{market}/items", response_model=models.Items)
    async def list_items(
        market: MarketName, tag: Tags, after: After = 0, limit: Limit = 1000
    ) -> Response:
        """Those on offer with every `tag`, from the one after the `number` given as `after`."""
        return JSONResponse({"items": await answers.items(market, tag, after, limit)})

    return router
