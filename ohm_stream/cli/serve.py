"""`serve`."""

import asyncio
import gc
import os
import signal
from contextlib import AbstractAsyncContextManager, AsyncExitStack, nullcontext, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.options import secret, setting, tls_context
from ohm_stream.cli.stopping import run_until_stopped
from ohm_stream.cli.terminal import UNUSABLE, Settle
from ohm_stream.market.errors import Rejected, Unusable

if TYPE_CHECKING:
    from ohm_stream.service import Service

DEFAULT_HTTP = "127.0.0.1:8383"


class Clock(StrEnum):
    WALL = "wall"
    EVENT = "event"


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def serve_command(
    broker: Annotated[
        str, setting("broker", "URL", "mqtt://, mqtts://, ws://, wss://, embedded or off.")
    ] = "embedded",
    data: options.Data = Path("ohm-data"),
    mechanism: Annotated[
        list[str] | None,
        setting("mechanism", "M", "For new markets: the first binds, and any more are shadows."),
    ] = None,
    clock: Annotated[Clock, setting("clock", "wall|event", "For new markets.")] = Clock.WALL,
    max_jump: Annotated[
        str | None,
        setting(
            "max-jump", "DURATION", "For new event markets: the most that an event moves time."
        ),
    ] = None,
    settle: Annotated[
        Settle, setting("settle", "alone|together|at-once", "For new markets.")
    ] = Settle.ALONE,
    retain: Annotated[
        str | None, setting("retain", "DURATION", "Prune markets this long after they close.")
    ] = None,
    archive: options.Archive = None,
    hold_deadlines: Annotated[
        bool,
        setting("hold-deadlines", "", "After a restore: none fires until `resume --deadlines`."),
    ] = False,
    http: Annotated[str, setting("http", "HOST:PORT|off", "Routes and page.")] = DEFAULT_HTTP,
    read_token: Annotated[str | None, setting("read-token", "TEXT", "Lets HTTP read.")] = None,
    read_token_file: Annotated[Path | None, setting("read-token-file", "FILE", "Holds it.")] = None,
    write_token: Annotated[str | None, setting("write-token", "TEXT", "Lets HTTP post.")] = None,
    write_token_file: Annotated[
        Path | None, setting("write-token-file", "FILE", "Holds it.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, setting("allow-host", "NAME", "A local proxy's name, with no token.")
    ] = None,
    prefix: options.Prefix = "ohm",
    client_id: Annotated[
        str | None, setting("client-id", "TEXT", "Names the broker's session: keep it fixed.")
    ] = None,
    username: options.Username = None,
    password: options.Password = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    mqtt_version: options.MqttVersion = "auto",
    mqtt_port: Annotated[
        int, setting("mqtt-port", "PORT", "Of the embedded broker; 0 for any.")
    ] = 1883,
    nats_server: options.NatsServer = None,
    subscriber_backlog: Annotated[
        str, setting("subscriber-backlog", "DURATION", "What NATS keeps for an absent subscriber.")
    ] = "7d",
    cluster: options.Cluster = None,
    shards: options.Shards = None,
    log_level: Annotated[
        Level, setting("log-level", "info|warning|error", "The least to log.")
    ] = Level.INFO,
) -> None:
    """Decide live markets, over MQTT and HTTP."""
    import uvloop

    from ohm_stream.journal.sqlite import hold_folder
    from ohm_stream.runtime.allocator import share_one_heap
    from ohm_stream.runtime.logs import log, log_to_standard_error
    from ohm_stream.service import Service

    share_one_heap()
    log_to_standard_error(log_level)
    try:
        service = Service(
            data,
            broker=broker,
            mechanisms=mechanism or (),
            clock=clock.value,
            prefix=prefix,
            client_id=client_id,
            username=username,
            password=secret("password", password, password_file),
            tls=tls_context(ca_file, cert_file, key_file),
            mqtt_port=mqtt_port,
            nats_server=nats_server,
            cluster=cluster,
            shards=shards,
            max_jump=max_jump,
            mqtt_version=mqtt_version,
            settle=settle.value,
            retain=retain,
            archive=archive,
            hold_deadlines=hold_deadlines,
            subscriber_backlog=subscriber_backlog,
        )
        # A second service must hear of the folder, not of the ports. Other errors come later.
        if not cluster and data.is_dir():
            with suppress(OSError):
                os.close(hold_folder(data))
        web: AbstractAsyncContextManager[None] = nullcontext()
        if http != "off":
            reader = secret("read-token", read_token, read_token_file)
            writer = secret("write-token", write_token, write_token_file)
            web = _web(service, http, reader, writer, allow_host or [])
        gc.freeze()  # or the first collection scans all imported code, while decisions wait
        run_until_stopped(_run(service, web), uvloop.new_event_loop)
    except (Unusable, Rejected) as error:
        log.error(str(error))
        raise typer.Exit(UNUSABLE) from None
    log.info("stopped")


def _web(
    service: "Service", http: str, reader: str | None, writer: str | None, hosts: list[str]
) -> AbstractAsyncContextManager[None]:
    from ohm_stream.runtime.logs import log
    from ohm_stream.runtime.sockets import listening_socket
    from ohm_stream.web.access import is_loopback
    from ohm_stream.web.app import create_app
    from ohm_stream.web.server import parse_listener, serving, url_of

    host, port = parse_listener(http)
    if not (is_loopback(host) or reader or writer):
        raise Unusable(
            f"--http {http} is not on loopback, so it needs a token: "
            "set --read-token-file, --write-token-file or both"
        )
    app = create_app(service, read_token=reader, write_token=writer, allowed_hosts=hosts)
    listener = listening_socket(host, port, "choose another --http HOST:PORT, or --http off")
    log.info("serving HTTP", url=url_of(listener))
    return serving(app, listener)


async def _run(service: "Service", web: AbstractAsyncContextManager[None]) -> None:
    """HTTP comes up first, so that probes are answered during recovery, and as a rule goes last."""
    from ohm_stream.service import runner_of

    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, service.confirm_clock)
    async with AsyncExitStack() as http:
        await http.enter_async_context(web)
        async with service:
            try:
                await runner_of(service).ended()
            except asyncio.CancelledError:
                if await runner_of(service).hand_over():  # then it never has to refuse a request
                    await http.aclose()
                raise
