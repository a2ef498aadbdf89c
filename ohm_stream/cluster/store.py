"""What a cluster keeps in JetStream. Any worker makes what is missing."""

import asyncio
import json
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar
from urllib.parse import urlsplit
from uuid import uuid4

from nats.aio.client import Client as Nats
from nats.js.api import StreamInfo, StreamSource, SubjectTransform
from nats.js.errors import APIError, NotFoundError
from nats.js.kv import KeyValue

from ohm_stream.broker.nats_client import Endpoint, connect_to_nats
from ohm_stream.broker.retained import erase_retained
from ohm_stream.broker.stream_intake import Source
from ohm_stream.broker.subjects import MQTT_STREAM, MQTT_SUBJECTS
from ohm_stream.journal.commit import THIRD_FORMAT
from ohm_stream.journal.jetstream.blobs import Blobs
from ohm_stream.journal.jetstream.former_log import FormerLog
from ohm_stream.journal.jetstream.objects import Objects
from ohm_stream.journal.jetstream.shard_state import Place
from ohm_stream.journal.jetstream.shelf import Caches
from ohm_stream.journal.jetstream.streams import TIMEOUT_S, TROUBLE
from ohm_stream.journal.protocol import Records, check_format
from ohm_stream.market.errors import Unusable
from ohm_stream.mqtt.address import split_urls
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.logs import log

DEFAULT_SHARDS = 16
MOST_SHARDS = 256
LEASE_S = 4
_MOST_WORKERS, _BYTES_A_LEASE = 2 * MOST_SHARDS, 150
REPLICAS = 3
_MQTT_STREAMS = ("msgs", "sess", "rmsgs", "qos2in", "out")
_NOT_CLUSTERED, _TOO_FEW_SERVERS = 10074, 10005
_TRIES_FOR_MORE_SERVERS = 10
_ONE_OFF_CONNECT_S = 10
PARCELS_KEPT_S = 120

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
    objects: Objects
    leases: KeyValue

    def __init__(self, nats: Nats, topics: Topics) -> None:
        self.nats = nats
        self._jetstream = nats.jetstream(timeout=2 * TIMEOUT_S)
        self._topics = topics
        self._name = f"OHM_{topics.nats_name}"
        # The first names the shards and the format. It is the journal too, unless the format 1
        # release made it, and so forbade for ever that anything be purged from it.
        self._first = self._journal = f"{self._name}_JOURNAL"
        self._closed, self.input_stream = f"{self._name}_CLOSED", f"{self._name}_INPUT"
        self.has_former_logs = False
        self._caches = Caches()
        self.lease_bucket = f"{self._name}_LEASES"
        self._replicas = REPLICAS

    def streams(self) -> dict[str, str]:
        """Each stream that the cluster cannot do without, by its label in the metrics."""
        own = {
            "input": self.input_stream,
            "journal": self._journal,
            "closed": self._closed,
            "objects": f"OBJ_{self._name}_OBJECTS",
            "leases": f"KV_{self.lease_bucket}",
        }
        if self._first != self._journal:
            own["former_journal"] = self._first
        return own | {f"mqtt_{kind}": f"$MQTT_{kind}" for kind in _MQTT_STREAMS}

    def subject(self, kind: str, shard: int | str) -> str:
        """The `$` keeps it from MQTT's wildcard subscribers."""
        return f"$OHM.{self._topics.nats_name}.{kind}.{shard}"

    def place(self, shard: int) -> Place:
        former = FormerLog(self.nats, self._first, self.subject("journal", shard), self.objects)
        return Place(
            Blobs(self.nats, self._journal, self.subject("recent", shard)),
            Blobs(self.nats, self._closed, self.subject("closed", shard)),
            self._caches,
            former if self.has_former_logs else None,
        )

    def source(self, shard: int) -> Source:
        subject = f"{self.subject('in', shard)}.*.events"
        return Source(
            self.nats,
            self.input_stream,
            subject,
            self._input_identity,
            lambda position: self._jetstream.purge_stream(self.input_stream, position, subject),
            self.erase_retained,
        )

    async def erase_retained(self, records: Records) -> None:
        await erase_retained(self.nats, self._topics, records)

    async def open(self) -> None:
        """Use a cluster that exists."""
        self._adopt(await self._jetstream.stream_info(self._first))
        bucket = await self._jetstream.object_store(f"{self._name}_OBJECTS")
        self.objects = Objects(bucket, self.nats.max_payload)

    def _adopt(self, first: StreamInfo) -> None:
        metadata = first.config.metadata or {}
        check_format(version := int(metadata["format"]), f"the stream {self._first}")
        self.shards, self._replicas = int(metadata["shards"]), first.config.num_replicas or 1
        self.has_former_logs = version < THIRD_FORMAT
        if first.config.deny_purge:
            self._journal = f"{self._first}_{THIRD_FORMAT}"

    async def prepare(self, shards: int | None) -> None:
        js, bucket = self._jetstream, f"{self._name}_OBJECTS"
        metadata = {"shards": str(shards or DEFAULT_SHARDS), "format": str(THIRD_FORMAT)}
        self._adopt(await self._ensure_stream(self._first, "recent", metadata=metadata))
        if shards not in (None, self.shards):
            raise Unusable(
                f"this cluster was made with {self.shards} shards, and that never changes: "
                f"use --shards {self.shards}, or leave it out"
            )
        await self._ensure_stream(self._journal, "recent")
        await self._ensure_stream(self._closed, "closed")
        await self._ensure(
            lambda: js.object_store(bucket),
            lambda: js.create_object_store(bucket, replicas=self._replicas, ttl=PARCELS_KEPT_S),
        )
        # Given under 128 kB, NATS keeps the leases in small blocks. Otherwise renewals slowly fill
        # one of 4 MB, which each server holds in memory.
        room = (self.shards + _MOST_WORKERS) * (_BYTES_A_LEASE + len(self.lease_bucket))
        self.leases = await self._ensure(
            lambda: js.key_value(self.lease_bucket),
            lambda: js.create_key_value(
                bucket=self.lease_bucket,
                ttl=LEASE_S,
                max_bytes=room,
                replicas=self._replicas,
                direct=False,
            ),
        )
        await self._ensure(self.open, self.open)
        log.info("joined the cluster", shards=self.shards, replicas=self._replicas)

    async def _ensure_stream(
        self, name: str, kind: str, metadata: dict[str, str] | None = None
    ) -> StreamInfo:
        return await self._ensure(
            lambda: self._jetstream.stream_info(name),
            lambda: self._jetstream.add_stream(
                name=name,
                subjects=[self.subject(kind, ">")],
                num_replicas=self._replicas,
                metadata=metadata,
            ),
        )

    async def has_workers(self) -> bool:
        return bool((await self._jetstream.stream_info(f"KV_{self.lease_bucket}")).state.messages)

    async def ask(self, what: str, stream: str, body: object = None) -> dict[str, Any]:
        """As plain JSON, since nats-py would drop the settings that it does not know."""
        request = b"" if body is None else json.dumps(body).encode()
        reply = await self.nats.request(f"$JS.API.STREAM.{what}.{stream}", request, TIMEOUT_S)
        answer: dict[str, Any] = json.loads(reply.data)
        if "error" in answer:
            raise ConnectionError(answer["error"].get("description"))
        return answer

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

        With too few servers it makes do with fewer replicas, and `StreamWatch` adds the rest later.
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
