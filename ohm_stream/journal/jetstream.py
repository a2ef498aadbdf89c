"""The journal of one shard of a cluster: a subject of a JetStream stream, a message a commit.

Look-ups go to tables in memory. Now and then their image goes to the object store, so that a new
owner reads only the commits since.
"""

import asyncio
import io
import json
import sqlite3
import zlib
from collections.abc import AsyncIterator, Iterator
from contextlib import aclosing, suppress
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple
from uuid import uuid4

from nats.aio.client import Client as Nats
from nats.aio.msg import Msg
from nats.js.api import ObjectMeta, ObjectMetaOptions
from nats.js.errors import APIError, DigestMismatchError, NotFoundError
from nats.js.object_store import ObjectStore

from ohm_stream.journal.commit import FIRST_FORMAT, FORMAT, Arrival, Commit, MarketRow, Run
from ohm_stream.journal.protocol import Fenced, NotStored, check_format
from ohm_stream.journal.streams import TIMEOUT_S, TROUBLE, last_message, read_through
from ohm_stream.journal.tables import Tables

_WRONG_LAST_SEQUENCE = (10071, 10164)
_HEADER_ROOM_BYTES = 4096
_OBJECT_STALL_S = 3
_OBJECT_TRIES = 10
_ROWS_A_PIECE = 256
_CHUNK_BYTES = 1 << 19
# A new image is due after this much of commits, or a quarter of the last image if that is more.
_IMAGE_AFTER_BYTES = 1 << 20


class Place(NamedTuple):
    """Where a shard's journal is."""

    nats: Nats
    stream: str
    subject: str
    objects: ObjectStore

    async def commits(self, after: int = 0) -> AsyncIterator[tuple[int, Commit]]:
        last, _ = await last_message(self.nats, self.stream, self.subject)
        entries = read_through(self.nats, self.stream, self.subject, after, last)
        async with aclosing(entries):
            async for sequence, message in entries:
                yield sequence, await self._unpack(message)

    async def _unpack(self, message: Msg) -> Commit:
        headers = message.headers or {}
        check_format(int(headers["Ohm-Format"]), f"the stream {self.stream}")
        parts = json.loads(zlib.decompress(message.data or await self.get(headers["Ohm-Commit"])))
        commit = Commit(**parts)
        commit.runs = [Run(*row) for row in commit.runs]
        commit.markets = [MarketRow(*row) for row in commit.markets]
        commit.arrivals = [Arrival(*row) for row in commit.arrivals]
        return commit

    async def put(self, name: str, data: bytes) -> None:
        chunks = ObjectMetaOptions(max_chunk_size=min(_CHUNK_BYTES, self.nats.max_payload // 2))
        await self.objects.put(name, data, ObjectMeta(name, options=chunks))

    async def get(self, name: str) -> bytes:
        """A read that was given to a server that is cut off never ends, so a stall restarts it."""
        for _ in range(_OBJECT_TRIES):
            data, size = io.BytesIO(), -1  # without a file, the time is quadratic in the size
            reading = asyncio.create_task(self.objects.get(name, writeinto=data))
            try:
                while size < (size := data.tell()):
                    if (await asyncio.wait([reading], timeout=_OBJECT_STALL_S))[0]:
                        reading.result()
                        return data.getvalue()
            finally:
                reading.cancel()
        raise TimeoutError(f"the object {name} does not come")


class JetStreamJournal:
    def __init__(self, place: Place, tables: Tables, sequence: int, image_bytes: int) -> None:
        self.tables = tables
        self._place = place
        self._sequence = sequence
        self._writer = uuid4().hex
        self._image_bytes = image_bytes
        self._bytes_since_image = 0
        self._saving: asyncio.Task[None] | None = None

    @classmethod
    async def take_over(cls, place: Place) -> "JetStreamJournal":
        """Catch up, then fence any earlier writer out. Raises `Fenced` if one got in between."""
        journal = cls(place, *await _load_image(place))
        try:
            async for sequence, commit in place.commits(journal._sequence):
                await asyncio.to_thread(journal._index, commit)
                journal._sequence = sequence
                journal._bytes_since_image += 100 + sum(len(run.lines) for run in commit.runs)
            await journal.append(Commit())
        except BaseException:
            await journal.close()
            raise
        return journal

    async def append(self, commit: Commit) -> None:
        record, size = await asyncio.to_thread(_pack, commit)
        try:
            self._sequence = await self._publish(record, commit.format)
        except TROUBLE as error:
            cause = str(error) or "no answer"
            raise NotStored(
                f"cannot append to the stream {self._place.stream} ({cause}): "
                "check that most of its NATS servers are up and have space"
            ) from None
        await asyncio.to_thread(self._index, commit)
        self._bytes_since_image += size
        due = self._bytes_since_image > max(_IMAGE_AFTER_BYTES, self._image_bytes // 4)
        if due and (self._saving is None or self._saving.done()):
            self._bytes_since_image = 0
            with suppress(MemoryError):  # it takes twice the tables' size, and can be done without
                image = await asyncio.to_thread(self.tables.image)
                self._image_bytes = len(image)
                header = f"{self.tables.format()} {self._sequence}\n".encode()
                self._saving = asyncio.create_task(self._save_image(header, image))

    async def _publish(self, record: bytes, version: int) -> int:
        nats, stream, subject, _ = self._place
        name = f"commit-{self._writer}-{self._sequence}"
        if len(record) > nats.max_payload - _HEADER_ROOM_BYTES:
            await self._place.put(name, record)  # it counts only once the append below names it
            record = b""
        headers = {
            "Nats-Expected-Last-Subject-Sequence": str(self._sequence),
            "Ohm-Format": str(version),
            "Ohm-Commit": name,
        }
        try:
            stored = await nats.jetstream().publish(subject, record, TIMEOUT_S, headers=headers)
        except APIError as error:
            if error.err_code not in _WRONG_LAST_SEQUENCE:
                raise
            # An earlier try that timed out may be what is in the way, or may still be on its way.
            sequence, last_headers = await last_message(nats, stream, subject)
            if last_headers.get("Ohm-Commit") == name:
                return sequence
            if sequence <= self._sequence:
                raise
            raise Fenced(f"another worker has appended to {subject}") from None
        return stored.seq

    def _index(self, commit: Commit) -> None:
        """The stream has every event. Memory needs only those that recovery will replay."""
        covered = {market: number for market, number, _ in commit.snapshots}
        covered |= {market.name: market.events for market in commit.markets if market.closed}
        runs = [run for run in commit.runs if run.number >= covered.get(run.market, 0)]
        with self.tables.lock:
            for market, number in covered.items():  # first, so that the commit takes their room
                self.tables.rows("DELETE FROM events WHERE market=? AND number<?", market, number)
            self.tables.apply(replace(commit, runs=runs))

    async def _save_image(self, header: bytes, image: bytes) -> None:
        with suppress(MemoryError, *TROUBLE):  # the next owner then reads more of the stream
            blob = await asyncio.to_thread(zlib.compress, image, 1)
            await self._place.put(_image_name(self._place), header + blob)

    async def runs(self, market: str | None = None, after: int = 0) -> AsyncIterator[Run]:
        if market is not None and after >= (self.tables.snapshot(market) or [0])[0]:
            row = self.tables.market(market)
            if row and not row.closed:
                for run in self.tables.runs(market, after):
                    yield run
                return
        async for _, commit in self._place.commits():
            for run in commit.runs:
                if market is None or (run.market == market and run.number >= after):
                    yield run

    async def close(self) -> None:
        if self._saving:
            await asyncio.wait([self._saving], timeout=TIMEOUT_S)
            self._saving.cancel()
        self.tables.close()


def _pack(commit: Commit) -> tuple[bytes, int]:
    """The record and its size unpacked. Snapshots travel in the image instead."""
    packer, record, size = zlib.compressobj(1), bytearray(), 0
    for piece in _as_json(replace(commit, snapshots=[])):
        record += packer.compress(piece.encode())
        size += len(piece)
    return bytes(record + packer.flush()), size


def _as_json(commit: Commit) -> Iterator[str]:
    """In pieces, so that a large commit is never copied whole."""
    dumps = partial(json.dumps, separators=(",", ":"))
    yield f'{{"marks":{dumps(commit.marks)}'
    for part in fields(commit):
        if (rows := getattr(commit, part.name)) and rows is not commit.marks:
            yield f',"{part.name}":['
            for start in range(0, len(rows), _ROWS_A_PIECE):
                yield "," * bool(start) + dumps(rows[start : start + _ROWS_A_PIECE])[1:-1]
            yield "]"
    yield "}"


def _image_name(place: Place) -> str:
    return f"snapshot-{place.subject}"


async def _load_image(place: Place) -> tuple[Tables, int, int]:
    """The tables, the last commit in them, and their size. Empty ones if the image is no use."""
    unusable = (NotFoundError, DigestMismatchError, TimeoutError, ValueError, zlib.error)
    with suppress(*unusable, sqlite3.DatabaseError):
        header, _, blob = (await place.get(_image_name(place))).partition(b"\n")
        version, sequence = map(int, header.split())
        if FIRST_FORMAT <= version <= FORMAT:
            image = await asyncio.to_thread(zlib.decompress, blob)
            return Tables.in_memory(image), sequence, len(image)
    return Tables.in_memory(), 0, 0
