"""The routes of notices, proposals and persons."""

from fastapi import APIRouter, Request, Response

from ohm_stream.engine.reads import queries
from ohm_stream.market.decision import compact_json
from ohm_stream.market.names import clean_name
from ohm_stream.runner import Runner
from ohm_stream.web import models
from ohm_stream.web.access import caller_of
from ohm_stream.web.answers import Answers
from ohm_stream.web.routes.cuts import kept_pages
from ohm_stream.web.routes.long_lists import in_pages, listing
from ohm_stream.web.routes.lookups import After, Cursor, LastEventId, Limit, MarketName
from ohm_stream.web.routes.parameters import Strict
from ohm_stream.web.streams.one_market import Source
from ohm_stream.web.streams.open_streams import EVENT_STREAM, Streams, is_stream


def board_routes(runner: Runner, answers: Answers, streams: Streams) -> APIRouter:
    router = APIRouter(route_class=Strict)

    @router.get(
        "/markets/{market}/notices",
        response_model=models.Notices,
        responses={200: {"content": {EVENT_STREAM: {}}}},
    )
    async def list_notices(
        request: Request,
        market: MarketName,
        after: Cursor = None,
        limit: Limit = 1000,
        last_event_id: LastEventId = None,
    ) -> Response:
        """The next `limit` after the one whose `id` is `after`, or the first that are kept.

        With `Accept: text/event-stream` they come without end, and resume from `Last-Event-ID`.
        """
        if is_stream(request):
            source = Source(market, of_notices=True)
            return await streams.open(caller_of(request), source, after, last_event_id)

        async def query(start: int) -> queries.Notices:
            return queries.Notices(market, start, limit)

        notices = await kept_pages(runner, market, after, query, of_notices=True)
        return await listing({"notices": notices})

    @router.get("/markets/{market}/proposals", response_model=models.Proposals)
    async def list_proposals(market: MarketName, after: After = 0, limit: Limit = 1000) -> Response:
        """The open ones, oldest first, from the one after the `proposal` given as `after`."""
        found = [each for each in await answers.proposals(market) if (each.proposal or 0) > after]
        return await listing({"proposals": in_pages(each.to_json() for each in found[:limit])})

    @router.get("/markets/{market}/persons/{person:ohm_text}", response_model=models.Person)
    async def get_person(
        market: MarketName, person: str, after: Cursor = None, limit: Limit = 1000
    ) -> Response:
        """What she has on offer and what she holds, with her decisions after the `seq` `after`."""

        async def query(start: int) -> queries.Decisions:
            return queries.DecisionsOf(market, start, limit, False, name)

        name = clean_name(person)
        hers = await answers.person(market, name)
        lists = {
            "listings": in_pages(map(compact_json, hers.listings)),
            "proposals": in_pages(each.to_json() for each in hers.proposals),
            "bookings": in_pages(map(compact_json, hers.bookings)),
            "decisions": await kept_pages(runner, market, after, query),
        }
        return await listing(lists, f'"person":{compact_json(name)},')

    return router
