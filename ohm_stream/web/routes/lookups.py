"""The market and the agent that a request names, or the reason that there is none."""

from typing import Annotated, Literal

from fastapi import Header, Path, Query
from pydantic import Field
from starlette.convertors import PathConvertor, register_url_convertor

from ohm_stream.engine.reads import queries
from ohm_stream.journal.views import Stay, Summary
from ohm_stream.market.errors import quoted
from ohm_stream.market.events import MARKET_PATTERN
from ohm_stream.market.names import clean_name
from ohm_stream.runner import Runner
from ohm_stream.web.problems import Problem

MarketName = Annotated[str, Path(pattern=MARKET_PATTERN)]
After = Annotated[int, Query(ge=0, le=2**30)]
# Of decisions or notices. Without one, a reader begins with the first that is kept.
Cursor = Annotated[int | None, Query(ge=0, le=2**30)]
Limit = Annotated[int, Query(ge=1, le=1000)]
LastEventId = Annotated[Annotated[int, Field(ge=0, le=2**30)] | Literal[""] | None, Header()]
AGENT_PATH = "/markets/{market}/agents/{agent:ohm_text}"


class _AnyText(PathConvertor):
    regex = r"[\s\S]*"  # `path` stops at a line break, which a name may hold


register_url_convertor("ohm_text", _AnyText())


async def summary_of(runner: Runner, market: str) -> Summary:
    if (summary := await runner.read(queries.MarketSummary(market))) is None:
        await refuse_if_pruned(runner, market)
        detail = f"market {market!r} has had no event: check the spelling"
        raise Problem(404, "unknown_market", detail)
    return summary


async def refuse_if_pruned(runner: Runner, market: str) -> None:
    if await runner.read(queries.IsPruned(market)):
        detail = f"market {market!r} is closed and pruned: use its archive, if one was kept"
        raise Problem(410, "market_pruned", detail)


async def stay_of(runner: Runner, market: str, agent: str, *, with_taker: bool = True) -> Stay:
    query = queries.AgentStay if with_taker else queries.BareStay
    if (stay := await runner.read(query(market, clean_name(agent)))) is None:
        await refuse_if_pruned(runner, market)
        detail = f"{quoted(agent)} has not arrived in market {market!r}: check the spelling"
        summary = await runner.read(queries.MarketSummary(market))
        if summary and (before := summary.get("forgotten_before")):
            detail += f". If she left before {before}, she has been forgotten"
        raise Problem(404, "unknown_agent", detail)
    return stay
