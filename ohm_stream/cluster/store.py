"""What a cluster keeps in JetStream. Any worker makes what is missing."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager, suppress
from typing import TypeVar
from urllib.parse import urlsplit
from uuid import uuid4

from nats.aio.client import Client as Nats
from nats.js.api import StreamSource, SubjectTransform
from nats.js.errors import APIError, NotFoundError
from nats.js.kv import KeyValue
from nats.js.object_store import ObjectStore

from ohm_stream.broker.nats_client import Endpoint, connect_to_nats
from ohm_stream.broker.stream_intake import Source
from ohm_stream.broker.subjects import MQTT_STREAM, MQTT_SUBJECTS
from ohm_stream.journal.commit import FIRST_FORMAT
from ohm_stream.journal.jetstream import Place
from ohm_stream.journal.protocol import check_format
from ohm_stream.journal.streams import TIMEOUT_S, TROUBLE
from ohm_stream.market.errors import Unusable
from ohm_stream.mqtt.address import split_urls
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.logs import log

DEFAULT_SHARDS = 16
MOST_SHARDS = 256
LEASE_S = 4
REPLICAS = 3
_MQTT_STREAMS = ("msgs", "sess", "rmsgs", "qos2in", "out")
_NOT_CLUSTERED, _TOO_FEW_SERVERS = 10074, 10005
_TRIES_FOR_MORE_SERVERS = 10
_ONE_OFF_CONNECT_S = 10

T = TypeVar("T")


def shard_of(market: str, shards: int) -> int:
    """The server's `partition`: 32-bit FNV-1a of the subject's token."""
    digest = 0x811C9DC5
    for byte in market.encode(errors="replace"):
        digest = (digest ^ byte) * 0x01000193 & 0xFFFFFFFF
    return digest % shards


def nats_urls(urls: str) -> list[str]:
    listed = [url.strip() for url in split_urls(urls)]
    with suppress(ValueError):
        parts = [urlsplit(url) for url in listed]
        if all(p.scheme in ("nats", "tls") and p.hostname and p.port != 0 for p in parts):
            return listed
    raise Unusable("cannot read --cluster: write nats://HOST:PORT, with commas between servers")


class Store:
    shards: int
    objects: ObjectStore
    leases: KeyValue

    def __init__(self, nats: Nats, topics: Topics) -> None:
        self.nats = nats
        self._jetstream = nats.jetstream(timeout=2 * TIMEOUT_S)
        self._topics = topics
        self._name = f"OHM_{topics.nats_name}"
        self._journal, self.input_stream = f"{self._name}_JOURNAL", f"{self._name}_INPUT"
        self.lease_bucket = f"{self._name}_LEASES"
        self._replicas = REPLICAS

    def streams(self) -> dict[str, str]:
        """Each stream that the cluster cannot do without, by its label in the metrics."""
        own = {
            "input": self.input_stream,
            "journal": self._journal,
            "objects": f"OBJ_{self._name}_OBJECTS",
            "leases": f"KV_{self.lease_bucket}",
        }
        return own | {f"mqtt_{kind}": f"$MQTT_{kind}" for kind in _MQTT_STREAMS}

    def subject(self, kind: str, shard: int | str) -> str:
        """The `$` keeps it from MQTT's wildcard subscribers."""
        return f"$OHM.{self._topics.nats_name}.{kind}.{shard}"

    def place(self, shard: int) -> Place:
        return Place(self.nats, self._journal, self.subject("journal", shard), self.objects)

    def source(self, shard: int) -> Source:
        subject = f"{self.subject('in', shard)}.*.events"
        return Source(
            self.nats,
            self.input_stream,
            subject,
            self._input_identity,
            lambda position: self._jetstream.purge_stream(self.input_stream, position, subject),
        )

    async def open(self) -> None:
        """Use a cluster that exists."""
        info = await self._jetstream.stream_info(self._journal)
        metadata = info.config.metadata or {}
        check_format(int(metadata["format"]), f"the stream {self._journal}")
        self.shards, self._replicas = int(metadata["shards"]), info.config.num_replicas or 1
        self.objects = await self._jetstream.object_store(f"{self._name}_OBJECTS")

    async def prepare(self, shards: int | None) -> None:
        js, bucket = self._jetstream, f"{self._name}_OBJECTS"
        info = await self._ensure(
            lambda: js.stream_info(self._journal),
            lambda: js.add_stream(
                name=self._journal,
                subjects=[self.subject("journal", "*")],
                num_replicas=self._replicas,
                deny_delete=True,
                deny_purge=True,
                metadata={"shards": str(shards or DEFAULT_SHARDS), "format": str(FIRST_FORMAT)},
            ),
        )
        self._replicas = info.config.num_replicas or 1
        fixed = int((info.config.metadata or {})["shards"])
        if shards not in (None, fixed):
            raise Unusable(
                f"this cluster was made with {fixed} shards, and that never changes: "
                f"use --shards {fixed}, or leave it out"
            )
        await self._ensure(
            lambda: js.object_store(bucket),
            lambda: js.create_object_store(bucket, replicas=self._replicas),
        )
        self.leases = await self._ensure(
            lambda: js.key_value(self.lease_bucket),
            lambda: js.create_key_value(
                bucket=self.lease_bucket, ttl=LEASE_S, replicas=self._replicas, direct=False
            ),
        )
        await self._ensure(self.open, self.open)
        log.info("joined the cluster", shards=self.shards, replicas=self._replicas)

    async def prepare_input(self) -> None:
        """An ordinary stream on the events' subjects could lose what was acknowledged."""
        js = self._jetstream
        by_shard = self.subject("in", f"{{{{partition({self.shards},1)}}}}")
        transform = SubjectTransform(
            f"{MQTT_SUBJECTS}.{self._topics.events_subject}", by_shard + ".{{wildcard(1)}}.events"
        )

        async def wait_for_mqtt() -> None:
            raise TimeoutError("no MQTT stream: --broker must be this cluster's MQTT listener")

        await self._ensure(lambda: js.stream_info(MQTT_STREAM), wait_for_mqtt)
        info = await self._ensure(
            lambda: js.stream_info(self.input_stream),
            lambda: js.add_stream(
                name=self.input_stream,
                sources=[StreamSource(MQTT_STREAM, subject_transforms=[transform])],
                num_replicas=self._replicas,
                metadata={"identity": uuid4().hex},
            ),
        )
        self._input_identity = (info.config.metadata or {})["identity"]

    async def _ensure(
        self, find: Callable[[], Awaitable[T]], make: Callable[[], Awaitable[object]]
    ) -> T:
        """Tries without end: the servers may still be electing, or another worker making it.

        With too few servers it makes do with fewer replicas, and `Upkeep` adds the rest later.
        """
        refusals, complaint = 0, None
        while True:
            try:
                with suppress(NotFoundError):
                    return await find()
                await make()
            except TROUBLE as error:
                code = error.err_code if isinstance(error, APIError) else None
                refusals += code == _TOO_FEW_SERVERS
                if self._replicas > 1 and (
                    code == _NOT_CLUSTERED or refusals > _TRIES_FOR_MORE_SERVERS
                ):
                    self._replicas, refusals = self._replicas - 1, 0
                    continue
                if complaint != (complaint := repr(error)):
                    log.warning("waiting for JetStream", cause=str(error) or complaint)
                await asyncio.sleep(0.5)


@asynccontextmanager
async def connected_store(
    urls: str,
    topics: Topics,
    tls: ssl.SSLContext | None = None,
    *,
    patient: bool = True,
    preferred: Callable[[], Collection[Endpoint]] = tuple,
) -> AsyncIterator[Store]:
    try:
        async with asyncio.timeout(None if patient else _ONE_OFF_CONNECT_S):
            nats = await connect_to_nats(nats_urls(urls), tls=tls, preferred=preferred)
    except TimeoutError:
        raise Unusable("cannot get into the cluster: check --cluster and its password") from None
    try:
        yield Store(nats, topics)
    finally:
        with suppress(*TROUBLE):
            await nats.close()
