"""What a cluster's shard holds: its last checkpoint, the commits since, and its shelf.

Each commit names the last checkpoint and the commit before it. A checkpoint has an image of the
tables, and the shelf's pages. All that was stored before that image was taken is then purged.
"""

import asyncio
import json
import zlib
from collections.abc import Callable
from contextlib import aclosing
from typing import NamedTuple

from nats.aio.client import Client as Nats
from nats.js.errors import NotFoundError

from ohm_stream.journal.blobs import Blobs
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.former_log import FormerLog
from ohm_stream.journal.packing import commit_from
from ohm_stream.journal.protocol import Damaged, check_format
from ohm_stream.journal.shelf import Caches, Page, PagedShelf
from ohm_stream.journal.streams import last_message, read_through
from ohm_stream.journal.tables import Tables

FORMAT_HEADER, NAME_HEADER, BLOB_HEADER = "Ohm-Format", "Ohm-Commit", "Ohm-Blob"
AFTER_HEADER, CHECKPOINT_HEADER = "Ohm-After", "Ohm-Checkpoint"
_COMMIT_OVERHEAD_BYTES = 300
_BYTES_AN_EVENT = 400


class Place(NamedTuple):
    """Where a shard's journal is."""

    # Its commits and checkpoints, which are short-lived, and its closed markets, which are not.
    recent: Blobs
    closed: Blobs
    caches: Caches
    former: FormerLog | None = None

    @property
    def nats(self) -> Nats:
        return self.recent.nats

    @property
    def log_subject(self) -> str:
        return f"{self.recent.prefix}.log"

    async def last_commit(self) -> tuple[int, "Checkpoint"]:
        try:
            last, headers = await last_message(self.nats, self.recent.stream, self.log_subject)
        except NotFoundError:
            if self.former is None:
                raise
            last, headers = 0, {}  # no worker of this release has run yet
        check_format(int(headers.get(FORMAT_HEADER, 0)), f"the stream {self.recent.stream}")
        name, _, sequence = headers.get(CHECKPOINT_HEADER, "- 0").partition(" ")
        return last, Checkpoint(name, int(sequence))


class Checkpoint(NamedTuple):
    name: str = "-"
    # Of the last commit in its image.
    sequence: int = 0

    def __bool__(self) -> bool:
        return self.name != "-"

    def __str__(self) -> str:
        return f"{self.name} {self.sequence}"

    async def save(self, place: Place, image: bytes, pages: list[Page], pruned: list[str]) -> None:
        await place.recent.put(f"image.{self.name}", image)
        await place.recent.put(f"shelf.{self.name}", json.dumps([pages, pruned]).encode())

    async def shelf(self, place: Place) -> tuple[list[Page], list[str]]:
        """Its pages, and the pruned markets that were yet to be erased from it."""
        pages, pruned = json.loads(await place.recent.get(f"shelf.{self.name}"))
        return [Page(*page) for page in pages], pruned


class ShardState:
    def __init__(self, place: Place) -> None:
        self.place = place
        self.tables = Tables.in_memory()
        self.shelf = PagedShelf(place.closed, place.caches)
        self.checkpoint = Checkpoint()
        self.sequence = 0
        self.image_bytes = 0
        # About what a new owner would be spared by a new checkpoint.
        self.spare_bytes = 0
        self.has_closed = False
        self.unerased: list[str] = []

    @classmethod
    async def load(cls, place: Place, on_progress: Callable[[], object] = tuple) -> "ShardState":
        """Its `sequence` is 0 if the shard is new, or if it is still in its former log."""
        while True:
            last, checkpoint = await place.last_commit()
            try:
                await (state := cls(place))._catch_up(checkpoint, last, on_progress)
            except Damaged:
                if (await place.last_commit())[1] == checkpoint:  # or its owner has purged it
                    raise
            else:
                return state

    async def _catch_up(
        self, checkpoint: Checkpoint, last: int, on_progress: Callable[[], object]
    ) -> None:
        place, stream = self.place, self.place.recent.stream
        if checkpoint:
            self.shelf.pages, self.unerased = await checkpoint.shelf(place)
            image = await place.recent.get(f"image.{checkpoint.name}")
            self.tables = await asyncio.to_thread(Tables.in_memory, image)
            self.checkpoint, self.sequence = checkpoint, checkpoint.sequence
            self.image_bytes = len(image)
            del image
        entries = read_through(place.nats, stream, place.log_subject, self.sequence, last)
        async with aclosing(entries):
            async for sequence, message in entries:
                on_progress()
                headers = message.headers or {}
                check_format(int(headers[FORMAT_HEADER]), f"the stream {stream}")
                if int(headers[AFTER_HEADER]) != self.sequence:
                    raise Damaged(f"the stream {stream} lacks a commit on {place.log_subject}")
                if message.data:
                    text = zlib.decompress(message.data)
                else:
                    text = await place.recent.get(headers[BLOB_HEADER])
                await self.apply(commit_from(text), len(text))
                self.sequence = sequence

    async def apply(self, commit: Commit, size: int) -> None:
        await asyncio.to_thread(self._apply, commit)
        closed_events = sum(row.events for row in commit.markets if row.closed)
        self.spare_bytes += _COMMIT_OVERHEAD_BYTES + size + _BYTES_AN_EVENT * closed_events
        self.has_closed |= bool(commit.closings)

    def _apply(self, commit: Commit) -> None:
        with self.tables.transaction():
            self.tables.apply(commit)
            for market, number, _ in commit.snapshots:
                self.tables.fold(market, number)
