"""`serve`."""

import asyncio
import gc
import signal
from contextlib import AbstractAsyncContextManager, AsyncExitStack, nullcontext, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.options import HTTP, MQTT, secret, setting, tls_context
from ohm_stream.cli.output.terminal import SETTLE_IN_WORDS, UNUSABLE, Settle
from ohm_stream.cli.signals import run_until_stopped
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


_NEW_MARKETS = "For new markets, unless their `open` event says otherwise"


def serve_command(
    broker: Annotated[
        str,
        setting(
            "broker",
            "URL|embedded|off",
            "Your broker, at mqtt://, mqtts://, ws:// or wss://. With embedded the service starts "
            "its own, and with off it speaks only HTTP.",
            MQTT,
        ),
    ] = "embedded",
    data: options.Data = Path("ohm-data"),
    mechanism: Annotated[
        list[str] | None,
        setting(
            "mechanism",
            "NAME",
            "The mechanism, which is sd-safe unless set. Any after the first are shadows, which "
            "decide too but bind nobody.",
            _NEW_MARKETS,
        ),
    ] = None,
    clock: Annotated[
        Clock,
        setting(
            "clock",
            "wall|event",
            "Whether time passes by itself, or only as the events' times say.",
            _NEW_MARKETS,
        ),
    ] = Clock.WALL,
    max_jump: Annotated[
        str | None,
        setting(
            "max-jump",
            "DURATION",
            "Reject an event that would move an event clock further than this, such as 30d.",
            _NEW_MARKETS,
        ),
    ] = None,
    settle: Annotated[
        Settle, setting("settle", "|".join(Settle), SETTLE_IN_WORDS, _NEW_MARKETS)
    ] = Settle.ALONE,
    require_open: Annotated[
        bool | None,
        setting(
            "require-open/--no-require-open",
            "",
            "Reject an event for a market that was never opened. It is the default with --access.",
        ),
    ] = None,
    retain: Annotated[
        str | None,
        setting("retain", "DURATION", "Prune markets this long after they close, such as 90d."),
    ] = None,
    archive: options.Archive = None,
    hold_deadlines: Annotated[
        bool,
        setting(
            "hold-deadlines",
            "",
            "Let no deadline pass until `resume --deadlines` is run. Use it to restore a backup.",
        ),
    ] = False,
    http: Annotated[
        str, setting("http", "HOST:PORT|off", "Where to serve the routes and the page.", HTTP)
    ] = DEFAULT_HTTP,
    access: Annotated[
        Path | None,
        setting("access", "FILE", "Take scoped tokens and webhooks from this TOML file.", HTTP),
    ] = None,
    read_token: options.ReadToken = None,
    read_token_file: options.ReadTokenFile = None,
    write_token: options.WriteToken = None,
    write_token_file: options.WriteTokenFile = None,
    allow_host: Annotated[
        list[str] | None,
        setting(
            "allow-host",
            "NAME",
            "With no token set, also answer to this host name, such as a local proxy's.",
            HTTP,
        ),
    ] = None,
    prefix: options.Prefix = "ohm",
    client_id: Annotated[
        str | None,
        setting(
            "client-id",
            "TEXT",
            "The name of the service's session at the broker. Keep it the same across restarts.",
            MQTT,
        ),
    ] = None,
    username: options.Username = None,
    password: options.Password = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    mqtt_version: options.MqttVersion = "auto",
    mqtt_port: Annotated[
        int, setting("mqtt-port", "PORT", "The embedded broker's port, or 0 for a free one.", MQTT)
    ] = 1883,
    nats_server: options.NatsServer = None,
    subscriber_backlog: Annotated[
        str,
        setting(
            "subscriber-backlog",
            "DURATION",
            "How long the embedded broker or a cluster keeps messages for an absent subscriber.",
            MQTT,
        ),
    ] = "7d",
    cluster: options.Cluster = None,
    shards: options.Shards = None,
    log_level: Annotated[
        Level, setting("log-level", "info|warning|error", "Log nothing less serious than this.")
    ] = Level.INFO,
) -> None:
    """Decide live markets, over MQTT and HTTP.

    Each decision is stored in the journal before anyone hears of it. Ctrl-C stops the service.
    """
    import uvloop

    from ohm_stream.journal.sqlite.folder_lock import HeldByCommand, in_use, is_served
    from ohm_stream.runtime.allocator import keep_heap_small
    from ohm_stream.runtime.logs import log, log_to_standard_error
    from ohm_stream.service import Service

    keep_heap_small()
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
            access=access,
            require_open=require_open,
        )
        # A second service must hear of the folder, not of the ports. Other errors come later.
        if not cluster and data.is_dir():
            with suppress(OSError, HeldByCommand):
                if is_served(data):
                    raise in_use(data)
        web: AbstractAsyncContextManager[None] = nullcontext()
        if http != "off":
            reader = secret("read-token", read_token, read_token_file)
            writer = secret("write-token", write_token, write_token_file)
            web = _web(service, http, reader, writer, allow_host or [])
        has_token = any((read_token, read_token_file, write_token, write_token_file))
        has_login = bool(username or cert_file or "@" in broker)
        if warning := _way_round_the_tokens(broker, bool(access), has_token, has_login):
            log.warning(warning)
        gc.freeze()  # or the first collection scans all imported code, while decisions wait
        run_until_stopped(_run(service, web), uvloop.new_event_loop)
    except (Unusable, Rejected) as error:
        log.error(str(error))
        raise typer.Exit(UNUSABLE) from None
    log.info("stopped")


def _way_round_the_tokens(
    broker: str, has_access_file: bool, has_token: bool, has_login: bool
) -> str | None:
    """A broker that takes the service without a login takes anyone."""
    if has_access_file and broker not in ("embedded", "off"):
        return (
            "--access does not guard an outside broker or a cluster's NATS: "
            "let its own rules keep customers out of each other's topics"
        )
    if has_token and broker == "embedded":
        return (
            "the broker is open: the tokens guard only HTTP, so anyone on this machine can send "
            "events and read decisions over MQTT. Use --access, or --broker off"
        )
    if has_token and broker != "off" and not has_login:
        return (
            "the broker is open if it takes the service without a login: the tokens guard only "
            "HTTP, so let the broker ask for passwords, or use --broker off"
        )
    return None


def _web(
    service: "Service", http: str, reader: str | None, writer: str | None, hosts: list[str]
) -> AbstractAsyncContextManager[None]:
    from ohm_stream.runtime.logs import log
    from ohm_stream.runtime.sockets import listening_socket
    from ohm_stream.service import runner_of
    from ohm_stream.web.access import is_loopback
    from ohm_stream.web.app import create_app
    from ohm_stream.web.server import parse_listener, serving, url_of

    host, port = parse_listener(http)
    if not (is_loopback(host) or reader or writer or runner_of(service).context.access):
        raise Unusable(
            f"--http {http} is not on loopback, so it needs a token: "
            "set --read-token-file, --write-token-file or both, or else --access"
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
