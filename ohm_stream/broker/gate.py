"""The embedded broker's port under `--access`. It checks tokens, since NATS cannot use hashes."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from functools import partial

from ohm_stream.access.file import AccessFile
from ohm_stream.access.rules import Token
from ohm_stream.broker.client_packets import Connect, OtherVersion, packet
from ohm_stream.broker.logins import READER, WRITER
from ohm_stream.broker.nats_process import TAKEN_PORT_CURE, NatsProcess
from ohm_stream.broker.passage import Passage, Peer
from ohm_stream.broker.rights import Rights, why_not_admitted
from ohm_stream.market.errors import quoted
from ohm_stream.mqtt.packets import Malformed, take_first
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.repeats import Repeats
from ohm_stream.runtime.sockets import HOST, listening_socket
from ohm_stream.runtime.tasks import end

_CONNECT_S = 5
_LARGEST_CONNECT_BYTES = 80 * 1024  # a will may have 64 kB
# Connections that have shown no token yet. They share the files that the service may have open.
_MOST_STRANGERS = 256
_CONNACK = 0x20
_OTHER_VERSION, _BAD_CLIENT_ID, _UNAVAILABLE, _BAD_LOGIN, _NOT_AUTHORIZED = 1, 2, 3, 4, 5


class _Refused(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Gate:
    def __init__(self, access: AccessFile, topics: Topics, port: int) -> None:
        self._access = access
        self._topics = topics
        self._port = port
        self._visits: set[asyncio.Task[None]] = set()
        self._strangers: dict[Peer, None] = {}  # the oldest first
        self._repeats = Repeats()

    @asynccontextmanager
    async def serving(self, broker: NatsProcess, own_client_id: str) -> AsyncIterator[int]:
        """Gives its port."""
        self._broker, self._own_client_id = broker, own_client_id.encode()
        listener = listening_socket(HOST, self._port, TAKEN_PORT_CURE)
        # Its connections inherit this. Without it, each round trip waits 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = await asyncio.start_server(self._accept, sock=listener, backlog=_MOST_STRANGERS)
        try:
            yield listener.getsockname()[1]
        finally:
            server.close()
            await end(*self._visits)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = Peer(reader, writer)
        self._visits.add(visit := asyncio.create_task(self._visit(client)))
        visit.add_done_callback(self._visits.discard)
        visit.add_done_callback(lambda _: client.close())

    async def _visit(self, client: Peer) -> None:
        try:
            with suppress(Malformed, TimeoutError):
                await self._let_in(client, await self._connect_of(client))
        except _Refused as refusal:
            client.write(packet(_CONNACK, bytes([0, refusal.code])))

    async def _connect_of(self, client: Peer) -> Connect:
        if len(self._strangers) >= _MOST_STRANGERS:
            del self._strangers[oldest := next(iter(self._strangers))]
            oldest.close()
        self._strangers[client] = None
        try:
            async with asyncio.timeout(_CONNECT_S):
                while not (first := take_first(client.unread)):
                    if not await client.read_more(_LARGEST_CONNECT_BYTES):
                        raise Malformed
            return Connect.read(*first)
        except OtherVersion:  # as NATS answers, so that the client falls back to 3.1.1
            raise _Refused(_OTHER_VERSION) from None
        finally:
            self._strangers.pop(client, None)

    async def _let_in(self, client: Peer, connect: Connect) -> None:
        token, rights = self._admitted(connect)
        assert self._broker.logins
        try:
            nats = Peer(*await asyncio.open_connection(HOST, self._broker.mqtt_port))
        except OSError:  # it is being restarted
            raise _Refused(_UNAVAILABLE) from None
        with closing(nats):
            log.info("the broker admitted a client", token=token.name)
            user = WRITER if rights.may_write else READER
            nats.write(connect.as_user(user, self._broker.logins.passwords[user]))
            passage = Passage(client, nats, rights, partial(self._note_denial, token))
            await passage.carry(partial(self._until_changed, token, rights))

    def _admitted(self, connect: Connect) -> tuple[Token, Rights]:
        """Nothing that the client gave is logged, since any of it may be a token."""
        if not connect.secret:
            raise self._refusal(_BAD_LOGIN, "it gave no token: send one as the password")
        if (token := self._access.rules.token_for(connect.secret)) is None:
            raise self._refusal(_BAD_LOGIN, "its token is not in the access file")
        if (rights := Rights.of(token, self._topics)) is None:
            raise self._refusal(_NOT_AUTHORIZED, f"{why_not_admitted(token)}: use HTTP", token)
        if connect.will and not rights.may_publish(connect.will[0]):
            raise self._refusal(_NOT_AUTHORIZED, "it may not publish on its will's topic", token)
        if connect.client_id == self._own_client_id:
            raise self._refusal(_BAD_CLIENT_ID, "its client id is the service's own", token)
        return token, rights

    def _refusal(self, code: int, cause: str, token: Token | None = None) -> _Refused:
        self._repeats.warn(f"the broker refused a client: {cause}", token.name if token else None)
        return _Refused(code)

    def _note_denial(self, token: Token, act: str, topic: bytes) -> None:
        shown = quoted(topic.decode(errors="replace"))
        self._repeats.warn(f"the broker did not let a client {act}", token.name, topic=shown)

    async def _until_changed(self, token: Token, rights: Rights) -> None:
        rules = self._access.rules
        while Rights.of(rules.tokens.get(token.sha256), self._topics) == rights:
            rules = await self._access.other_than(rules)
        self._repeats.warn("the broker hung up on a token that is revoked or changed", token.name)
