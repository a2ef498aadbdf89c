"""A connection to NATS. This is the only place that reaches into nats-py."""

import ssl
from collections.abc import Callable, Collection
from typing import Any
from urllib.parse import unquote, urlsplit

from nats.aio.client import Client as Nats
from nats.aio.client import Server
from nats.protocol.parser import Parser

from ohm_stream.runtime.logs import log

_RECONNECT_S = 0.2
_COMPLAINTS_KEPT = 100

Endpoint = tuple[str | None, int]


def endpoint_of(url: str) -> Endpoint:
    parts = urlsplit(url)
    return parts.hostname, parts.port or 4222


class _SplitsAtSpacesOnly(Parser):
    """A producer chooses an event's subject, and nats-py stops reading for good at an odd one."""

    def reset(self) -> None:
        super().reset()
        self._unread = bytearray()

    async def parse(self, data: bytes = b"") -> None:
        unread = self._unread
        unread += data
        while unread is self._unread and (line_end := unread.find(b"\r\n")) >= 0:
            start = line_end + 2
            if not unread.startswith((b"MSG ", b"HMSG ")):
                line = bytes(unread[:start])
                del unread[:start]
                await super().parse(line)
                continue
            kind, subject, sid, *rest = filter(None, bytes(unread[:line_end]).split(b" "))
            end = start + int(rest.pop())
            if len(unread) < end + 2:
                return
            body = start + int(rest.pop()) if kind == b"HMSG" else start
            headers, payload = bytes(unread[start:body]), bytes(unread[body:end])
            del unread[: end + 2]
            subject = subject.decode(errors="replace").encode()
            await self.nc._process_msg(int(sid), subject, b"".join(rest), payload, headers)


async def connect_to_nats(
    urls: list[str],
    *,
    tls: ssl.SSLContext | None = None,
    preferred: Callable[[], Collection[Endpoint]] = tuple,
    quiet: bool = False,
) -> Nats:
    """Tries without end, now and after every loss: the `preferred` servers, if there are any."""
    complaints: set[str] = set()
    turns: dict[Endpoint, int] = {}

    async def complain(error: Exception) -> None:
        cause = str(error) or type(error).__name__
        if cause not in complaints and len(complaints) < _COMPLAINTS_KEPT and not quiet:
            complaints.add(cause)
            log.error("trouble with NATS: check its servers, URLs and password", cause=cause)

    async def recovered() -> None:
        complaints.clear()
        if not quiet:
            log.info("connected to NATS again")

    def next_server(servers: list[Server], info: Any) -> tuple[Server | None, float]:
        """The one that was tried longest ago, and so last of all the one that is being left."""
        turns[attached_to(nats)] = max(turns.values(), default=0) + 1
        by_endpoint = {endpoint_of(server.uri.geturl()): server for server in servers}
        choices = [each for each in by_endpoint if each in preferred()] or list(by_endpoint)
        chosen = by_endpoint[min(choices, key=lambda each: turns.get(each, 0))]
        return chosen, _RECONNECT_S * bool(chosen.reconnects)

    nats = Nats()
    nats._ps = _SplitsAtSpacesOnly(nats)
    await nats.connect(
        urls,
        error_cb=complain,
        reconnected_cb=recovered,
        reconnect_to_server_handler=next_server,
        max_reconnect_attempts=-1,
        reconnect_time_wait=_RECONNECT_S,  # type: ignore[arg-type]
        ping_interval=5,
        name="ohm-stream",
        tls=tls,
        **_login(nats, urls),
    )
    return nats


def _login(nats: Nats, urls: list[str]) -> dict[str, Any]:
    """nats-py would send a URL's login without decoding it. A lone name is a token."""
    logins = {endpoint_of(url): parts for url in urls if (parts := urlsplit(url)).username}
    if (first := next(iter(logins.values()), None)) is None:
        return {}

    def name() -> str:
        return unquote(logins.get(attached_to(nats), first).username or "")

    def password() -> str:
        return unquote(logins.get(attached_to(nats), first).password or "")

    return {"token": name} if first.password is None else {"user": name, "password": password}


def attached_to(nats: Nats) -> Endpoint:
    """The server that it is connected to, or that it tried last."""
    assert nats._current_server
    return endpoint_of(nats._current_server.uri.geturl())


async def leave_server(nats: Nats) -> None:
    """Reconnect elsewhere. A polite close would wait for a silent server to take what is unsent."""
    if nats.is_connected:
        writer = getattr(nats._transport, "_io_writer", None)
        await nats.force_reconnect()
        if writer:
            writer.transport.abort()
