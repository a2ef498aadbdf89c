"""The route of the notices of all the markets that a caller may read."""

from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response

from ohm_stream.market.errors import Unavailable
from ohm_stream.runner import Runner
from ohm_stream.web import models
from ohm_stream.web.access import caller_of
from ohm_stream.web.notice_feed.following import Followers
from ohm_stream.web.notice_feed.reader import FeedReader
from ohm_stream.web.routes.lookups import Limit
from ohm_stream.web.routes.parameters import Strict
from ohm_stream.web.streams.open_streams import EVENT_STREAM, Streams, is_stream

Cursor = Annotated[str, Query(description="A page's `next`, an event's id, or `now`")]


def feed_routes(runner: Runner, streams: Streams) -> APIRouter:
    router, reader = APIRouter(route_class=Strict), FeedReader(runner)
    followers = Followers(runner, reader)

    @router.get(
        "/notices", response_model=models.Feed, responses={200: {"content": {EVENT_STREAM: {}}}}
    )
    async def read_feed(
        request: Request,
        after: Cursor = "",
        limit: Limit = 1000,
        last_event_id: Annotated[str, Header()] = "",
    ) -> Response:
        """The next notices of every market that you may read. An empty page means no more yet.

        With `Accept: text/event-stream` they come without end, and resume from `Last-Event-ID`.
        """
        caller = caller_of(request)
        if is_stream(request):
            start, known = last_event_id or after, None
            with suppress(Unavailable):  # a browser never tries again after an error's status
                every_shard = runner.running().shard_count  # so that any of them can refuse it
                known, _ = await reader.first_page(caller.markets, start, every_shard)
            return streams.of_chunks(
                caller, partial(followers.chunks, caller.markets, start, known)
            )
        position, page = await reader.first_page(caller.markets, after, limit)
        notices = ",".join(reader.passing(position, page.entries))
        text = f'{{"notices":[{notices}],"next":"{reader.cursor_of(position)}"}}'
        return Response(text, media_type="application/json")

    return router
