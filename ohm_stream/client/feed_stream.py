"""Follows `GET /notices` as a stream, and resumes after any break."""

import asyncio
from collections import deque
from http.client import BadStatusLine

import aiohttp

from ohm_stream.client.endpoint import WHICH_URL, Endpoint, Response
from ohm_stream.client.retries import PASSING_STATUSES, Retries
from ohm_stream.market.errors import CursorCut, Unusable, quoted
from ohm_stream.market.notice import Notice

START, _NOW = "start", "now"
_EVENT_STREAM = "text/event-stream"
_SILENCE_S = 45  # three of the service's heartbeats
_BREAKS = (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError)


class Feed:
    """A call may be cancelled, and loses nothing."""

    def __init__(self, endpoint: Endpoint, market: str | None, after: str | None) -> None:
        self._endpoint, self._market = endpoint, market
        # That of the last event received. Those in `_events` have not been given yet.
        self._resume_from = _NOW if after is None else after
        self._events: deque[tuple[str, bytes]] = deque()
        self._unfinished = bytearray()
        self._stream: aiohttp.ClientResponse | None = None
        self._is_market_checked = market is None
        self._retry_for(None)
        self._try_at = 0.0
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=endpoint.tls or True),
            headers=endpoint.headers,
            timeout=aiohttp.ClientTimeout(sock_connect=_SILENCE_S, sock_read=_SILENCE_S),
        )

    async def open(self, timeout_s: float | None) -> str:
        """The cursor at which it starts."""
        start = self._resume_from
        self._retry_for(timeout_s)
        while not (self._events if start == _NOW else self._stream):
            await self._advance(timeout_s)
        self._retry_for(None)
        return self._events.popleft()[0] if start == _NOW else start

    async def next(self) -> tuple[str, Notice | None]:
        """A cursor, and the notice just before it unless that is another market's."""
        while not (self._events or self._session.closed):
            await self._advance(None)
        if self._session.closed:
            raise StopAsyncIteration
        cursor, data = self._events[0]
        try:
            notice = Notice.from_json(data) if data else None
        except ValueError:
            raise Unusable(f"{self._endpoint.url} streams no notices: {WHICH_URL}") from None
        self._events.popleft()
        return cursor, notice if notice and self._market in (None, notice.market) else None

    async def aclose(self) -> None:
        self._hang_up()
        await self._session.close()

    async def _advance(self, timeout_s: float | None) -> None:
        now = asyncio.get_running_loop().time
        if (pause_s := self._try_at - now()) > 0:
            return await asyncio.sleep(pause_s)
        try:
            async with asyncio.timeout(timeout_s):
                refused = await (self._read(self._stream) if self._stream else self._connect())
        except _BREAKS as error:
            self._hang_up()
            self._try_at = now() + self._retries.after_error(_cause_of(error))
        else:
            if refused:
                self._try_at = now() + self._retries.after_response(refused)

    async def _connect(self) -> Response | None:
        """A refusal, if it may pass."""
        if not self._is_market_checked:  # the feed would just never mention it
            response = await _whole(await self._get(f"/markets/{self._market}"))
            if response.status in (401, 403, *PASSING_STATUSES):
                return self._passing(response)
            self._is_market_checked = True
        after = "" if self._resume_from == START else self._resume_from
        answer = await self._get("/notices", _EVENT_STREAM, after=after)
        if answer.status == 200 and answer.content_type == _EVENT_STREAM:
            self._stream = answer
            return None
        if (response := await _whole(answer)).body.get("code") != "cursor_cut":
            return self._passing(response)
        onward, markets = str(response.body.get("after")), response.body.get("markets") or [""]
        if self._market not in (None, *markets):  # nothing of its own market is lost
            self._resume_from = onward
            return None
        others = f" and {len(markets) - 1:,} more" * (len(markets) > 1 and not self._market)
        raise CursorCut(
            f"{self._endpoint.url} answers 410. Notices that you have not read are erased, in "
            f"market {quoted(self._market or markets[0])}{others}: take them from an archive if "
            f"you need them. To go on with what is kept, {self._endpoint.wording.resume}{onward}",
            onward,
            markets,
        )

    async def _get(self, path: str, accept: str = "*/*", **query: str) -> aiohttp.ClientResponse:
        url, headers = self._endpoint.url + path, {"Accept": accept}
        return await self._session.get(url, params=query, headers=headers, allow_redirects=False)

    def _passing(self, response: Response) -> Response:
        if response.status in PASSING_STATUSES or response.status >= 500:
            return response
        url, anew = self._endpoint.url, f"follow on after {START!r}"
        if response.status == 410:
            why = "is of another journal, or this one has been restored or moved since"
            cure = f"drop it, {anew}, and compare the notices with those that you have"
            raise Unusable(f"{url} answers 410. The cursor {why}: {cure}")
        if response.status == 422:
            raise Unusable(f"{url} answers 422. That is no cursor: give one whole, or {anew}")
        needed = f"read the market {self._market}" if self._market else "read"
        cure = f", and gives no feed: {WHICH_URL}, or upgrade the service"
        raise self._endpoint.refusal(response, needed, cure)

    async def _read(self, stream: aiohttp.ClientResponse) -> None:
        if not (piece := await stream.content.readany()):
            raise ConnectionResetError
        searched = max(0, len(self._unfinished) - 1)  # one notice can have megabytes
        self._unfinished += piece.replace(b"\r", b"")
        if (end := self._unfinished.rfind(b"\n\n", searched)) >= 0:
            for event in bytes(self._unfinished[:end]).split(b"\n\n"):
                self._note(event)
            del self._unfinished[: end + 2]

    def _note(self, event: bytes) -> None:
        fields = dict(line.partition(b":")[::2] for line in event.split(b"\n"))
        if b"id" in fields:
            self._resume_from = fields[b"id"].strip().decode("latin-1")
            self._events.append((self._resume_from, fields.get(b"data", b"")))
        # A service that is stopping opens a stream too, but sends neither an id nor a heartbeat.
        if b"id" in fields or event.startswith(b":"):
            self._retry_for(None)

    def _retry_for(self, timeout_s: float | None) -> None:
        self._retries = Retries(self._endpoint, timeout_s, "notices")

    def _hang_up(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None
        self._unfinished.clear()


async def _whole(answer: aiohttp.ClientResponse) -> Response:
    async with answer:
        return Response.of(answer.status, await answer.read(), answer.headers.get)


def _cause_of(error: Exception) -> BaseException:
    """As the standard library would have raised it."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return error.certificate_error
    if isinstance(error, aiohttp.ClientConnectorError):
        return error.os_error
    if isinstance(error, aiohttp.ClientResponseError):
        return BadStatusLine("")
    return error
