"""`POST /markets/{market}/events`."""

import asyncio
from contextlib import suppress

from fastapi import Request, Response
from starlette.requests import ClientDisconnect

from ohm_stream.access.rules import Token
from ohm_stream.engine.loop.inbox import Reply
from ohm_stream.engine.reads.paging import Read, notices_of_reply, pages_of_reply
from ohm_stream.market import limits
from ohm_stream.market.decision import Receipt
from ohm_stream.market.decoding import codec
from ohm_stream.market.driver import has_an_open
from ohm_stream.market.errors import Rejected
from ohm_stream.market.names import is_market_name
from ohm_stream.runner import Runner
from ohm_stream.web.access import Access
from ohm_stream.web.access.market_limit import MarketLimit
from ohm_stream.web.access.needs import WRITE
from ohm_stream.web.access.post_log import PostLog
from ohm_stream.web.problems import Problem, not_a_market, status_of
from ohm_stream.web.routes.long_lists import Pages, listing


class Posts:
    def __init__(self, runner: Runner, access: Access) -> None:
        self._runner = runner
        self._access = access
        self._market_limit = MarketLimit(runner)
        self._log = PostLog(runner)

    async def answer(self, request: Request) -> Response:
        market = request.path_params["market"]
        caller = self._access.admit(request, WRITE, market)
        _check_head(request, market)
        body = await _read_capped(request)
        if caller.has_changed():  # a body can take minutes to come
            (caller := self._access.identify(request)).require(WRITE, market)
        topology = self._runner.running()
        if (token := caller.token) is None:
            reply = await topology.shard_with(market).submit(market, body)
        elif token.max_markets is None or not await self._may_start(market, body):
            reply = await self._submit_as(token, market, body)
        else:
            async with self._market_limit.place_for(market, token.markets, token.max_markets):
                reply = await self._submit_as(token, market, body)
        receipts = reply.receipts
        if len(receipts) == 1 and (code := receipts[0].code) and not _is_array_of_one(body):
            fields = {k: value for k, value in receipts[0]._asdict().items() if value is not None}
            raise Problem(status_of(code), code, fields["message"], receipts=[fields])
        return await _answer_of(reply, topology.read, market)

    async def _may_start(self, market: str, body: bytes) -> bool:
        if await self._market_limit.has_started(market):
            return False
        if not self._runner.context.require_open:
            return True
        return has_an_open(await asyncio.to_thread(codec.decode_message, body, market))

    async def _submit_as(self, token: Token, market: str, body: bytes) -> Reply:
        receipts: list[Receipt] = []
        try:
            reply = await self._runner.running().shard_with(market).submit(market, body)
            receipts = reply.receipts
        finally:
            self._log.note(token.name, market, receipts)
        if len(receipts) > 1:  # the request has paid for one
            self._access.rates.charge(token, len(receipts) - 1)
        return reply


async def _answer_of(reply: Reply, read: Read, market: str) -> Response:
    """A huge one is read from the journal as it is sent, so a cut or a pruning may overtake it."""
    receipts, decisions, notices = reply
    unsent = len(decisions) + len(notices or ())

    async def counted(pages: Pages) -> Pages:
        nonlocal unsent
        async for page in pages:
            unsent -= len(page)
            yield page

    made = {"decisions": counted(pages_of_reply(read, market, decisions))}
    if notices is not None:
        made["notices"] = counted(notices_of_reply(read, market, notices))
    listed = f'"receipts":[{",".join(map(Receipt.to_json, receipts))}],'
    return await listing(made, listed, lambda: f'"erased":{unsent},' * (unsent > 0))


def _check_head(request: Request, market: str) -> None:
    # A form on another site's page can post other types without asking, but never this one.
    if request.headers.get("content-type", "").split(";")[0].strip().lower() != "application/json":
        raise Problem(415, "invalid_request", "send `Content-Type: application/json`")
    if not is_market_name(market):
        raise Problem(422, "invalid_event", not_a_market(market))


async def _read_capped(request: Request) -> bytes:
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limits.MESSAGE_BYTES:
                detail = f"the body is over {limits.MESSAGE_BYTES:,} bytes: send fewer events"
                raise Problem(413, "limit_exceeded", detail)
    except ClientDisconnect:
        raise Problem(400, "invalid_request", "the body was cut short") from None
    return bytes(body)


def _is_array_of_one(body: bytes) -> bool:
    with suppress(Rejected):
        return isinstance(parsed := codec.parse_json(body), list) and len(parsed) == 1
    return False
