"""Runs the app on uvicorn, which is left neither the signals nor the logging."""

import asyncio
import resource
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI, Request
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from ohm_stream.market.errors import Unavailable, Unusable, quoted
from ohm_stream.web.problems import Problem, as_problem
from ohm_stream.web.protocol import HttpProtocol
from ohm_stream.web.streams.open_streams import MOST_STREAMS

_GOODBYE_S = 3
_CONNECTIONS = MOST_STREAMS + 1000
_OPEN_FILES = 4 * MOST_STREAMS
# A reader that takes nothing holds this much of the kernel's memory, and its place for so long.
_UNSENT_BYTES = 128 * 1024
_STALLED_MS = 300_000


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


def parse_listener(text: str) -> tuple[str, int]:
    """`HOST:PORT`, or only a port for loopback."""
    try:
        parts = urlsplit(f"//{text}" if ":" in text else f"//:{text}")
        if parts.port is not None:
            return parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        pass
    raise Unusable(f"--http: cannot read {quoted(text)}: write HOST:PORT, or off")


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _allow_open_files() -> None:
    """The usual 1,024 would not hold the connections."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


@asynccontextmanager
async def serving(app: FastAPI, listener: socket.socket) -> AsyncIterator[None]:
    # Connections inherit this. asyncio would set it only on a socket that it had made itself.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for name, value in (("TCP_NOTSENT_LOWAT", _UNSENT_BYTES), ("TCP_USER_TIMEOUT", _STALLED_MS)):
        with suppress(AttributeError, OSError):  # not every system has them
            listener.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    _allow_open_files()
    config = uvicorn.Config(
        with_shortcut(app),
        lifespan="off",
        http=HttpProtocol,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        limit_concurrency=_CONNECTIONS,
        timeout_graceful_shutdown=_GOODBYE_S,
    )
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task


def with_shortcut(app: FastAPI) -> ASGIApp:
    """Takes posts of events straight to their handler.

    FastAPI's layers would take longer than deciding and storing the event, and this route needs
    none. An app that is mounted elsewhere keeps them, for its host may have added some.
    """
    (route,) = (r for r in app.routes if isinstance(r, APIRoute) and r.name == "post_events")

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        found = route.path_regex.match(scope["path"]) if scope.get("method") == "POST" else None
        if found is None:
            await app(scope, receive, send)
            return
        scope["path_params"] = found.groupdict()
        try:
            response = await route.endpoint(Request(scope, receive))
        except (Problem, Unavailable) as refusal:
            response = as_problem(refusal, scope).response
        except Exception as fault:
            await as_problem(fault, scope).response(scope, receive, send)
            raise  # for the server's log
        await response(scope, receive, send)

    return answer
