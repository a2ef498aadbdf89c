"""Posts one notice. Only this module sees aiohttp, and it is imported only once there is a hook."""

import asyncio
import os
import socket
import ssl
import time
from contextlib import suppress
from functools import partial

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult

from ohm_stream.access.rules import Webhook
from ohm_stream.engine.outlets.webhooks.signing import message_id, signed_headers
from ohm_stream.engine.outlets.webhooks.turns import MOST_AT_ONCE, Failure
from ohm_stream.runtime.retry_after import asked_wait_s
from ohm_stream.runtime.threads import Threads

TIMEOUT_S = 15
# An answer's body is read only so that its connection can be used again.
_BODY_BYTES, _BODY_S = 64 * 1024, 1
# Common servers hang up after 5 s, and a post that crosses with that fails.
_KEEP_ALIVE_S = 4


class Poster:
    """One hook's connections. It follows no redirect, keeps no cookie, and uses no proxy."""

    def __init__(self, hook: Webhook, threads: Threads) -> None:
        self._hook = hook
        connector = aiohttp.TCPConnector(
            limit=MOST_AT_ONCE, resolver=_Resolver(threads), keepalive_timeout=_KEEP_ALIVE_S
        )
        self._session = aiohttp.ClientSession(
            connector=connector,
            headers={"Content-Type": "application/json", "User-Agent": "ohm-stream"},
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(total=TIMEOUT_S),
            auto_decompress=False,
        )

    async def post(self, market: str, notice_id: int, text: str) -> Failure | None:
        body, hook = text.encode(), self._hook
        name = message_id(market, notice_id, body)
        headers = signed_headers(hook.keys, name, int(time.time()), body)
        try:
            async with self._session.post(
                hook.url, data=body, headers=headers, allow_redirects=False
            ) as answer:
                await _skim(answer)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            return Failure(_cause_of(error))
        if 200 <= answer.status < 300:
            return None
        cause = f"it answered {answer.status}"
        if 300 <= answer.status < 400:
            cause += ", and redirects are not followed: put the final URL in the access file"
        return Failure(cause, asked_wait_s(answer.headers.get("Retry-After", "")))

    async def aclose(self) -> None:
        await self._session.close()


async def _skim(answer: aiohttp.ClientResponse) -> None:
    left = _BODY_BYTES
    with suppress(aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError):
        if not answer.content.at_eof():
            async with asyncio.timeout(_BODY_S):
                while left > 0 and (piece := await answer.content.readany()):
                    left -= len(piece)


def _cause_of(error: Exception) -> str:
    """Never the error's own text, which may quote the URL or the answer."""
    if isinstance(error, TimeoutError):
        return f"it gave no answer within {TIMEOUT_S} s"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        reason = getattr(error.certificate_error, "verify_message", "")
        return f"its certificate is not trusted ({reason}): renew it, or set SSL_CERT_FILE"
    if isinstance(error, aiohttp.ClientConnectorError):
        if isinstance(error.os_error, socket.gaierror):
            return f"its host cannot be looked up ({error.os_error.strerror})"
        if isinstance(error.os_error, ssl.SSLError):
            return f"TLS failed ({error.os_error.reason}): check that it serves https"
        return "cannot connect" + (f" ({os.strerror(error.errno)})" if error.errno else "")
    if isinstance(error, ValueError):
        return "its URL cannot be used: check it in the access file"
    return f"it hung up, or its answer is not HTTP ({type(error).__name__})"


class _Resolver(AbstractResolver):
    """The usual one shares a few threads with the journal, and a look-up can hang for long."""

    def __init__(self, threads: Threads) -> None:
        self._threads = threads

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        look_up = partial(socket.getaddrinfo, host, port, family, socket.SOCK_STREAM)
        numeric = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV
        return [
            ResolveResult(
                hostname=host, host=str(at[0]), port=port, family=kind, proto=proto, flags=numeric
            )
            for kind, _, proto, _, at in await self._threads.start(look_up)
        ]

    async def close(self) -> None:
        """It holds nothing."""
