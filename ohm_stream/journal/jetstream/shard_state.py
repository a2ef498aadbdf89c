"""What a cluster's shard holds: its last checkpoint, the commits since, and its shelf.

Each commit names the last checkpoint and the commit before it. A checkpoint has an image of the
tables, and the shelf's pages. All that was stored before that image was taken is then purged.
"""

import asyncio
import json
import re
import zlib
from collections.abc import Callable, Mapping
from contextlib import aclosing
from functools import partial
from typing import NamedTuple

from nats.aio.client import Client as Nats
from nats.js.errors import NotFoundError

from ohm_stream.journal.commit import THIRD_FORMAT, Commit
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream.blobs import Blobs
from ohm_stream.journal.jetstream.former_log import FormerLog
from ohm_stream.journal.jetstream.packing import commit_from
from ohm_stream.journal.jetstream.scratch import Scratch
from ohm_stream.journal.jetstream.scratch_disk import DiskFailed
from ohm_stream.journal.jetstream.shelf import Caches, Page, PagedShelf
from ohm_stream.journal.jetstream.streams import LastMessage, last_message, read_through
from ohm_stream.journal.protocol import check_format

FORMAT_HEADER, NAME_HEADER, BLOB_HEADER = "Ohm-Format", "Ohm-Commit", "Ohm-Blob"
AFTER_HEADER, CHECKPOINT_HEADER = "Ohm-After", "Ohm-Checkpoint"
CHECKSUM_HEADER = "Ohm-Checksum"
_COMMIT_OVERHEAD_BYTES = 300
_BYTES_AN_EVENT = 400


def headers_checksum(subject: str, headers: Mapping[str, str]) -> str:
    """Of what a commit's message says besides its data, which zlib's own checksum covers."""
    own = sorted(pair for pair in headers.items() if pair[0].startswith("Ohm-"))
    text = repr([subject, *(pair for pair in own if pair[0] != CHECKSUM_HEADER)])
    return f"{zlib.crc32(text.encode(errors='replace')):08x}"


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

    async def last_commit(self) -> "LastCommit":
        try:
            last, headers = await self._last_message()
        except NotFoundError:
            if self.former is None:
                raise
            last, headers = 0, {}  # no worker of this release has run yet
        if not last:
            return LastCommit(0, Checkpoint())
        self.check_headers(headers)
        name, _, sequence = headers[CHECKPOINT_HEADER].partition(" ")
        return LastCommit(last, Checkpoint(name, int(sequence)))

    async def _last_message(self) -> LastMessage:
        """NATS answers that there is none if it fails its own checksum, but it still counts it."""
        ask = partial(last_message, self.nats, self.recent.stream, self.log_subject)
        if (found := await ask()).sequence or not await self.recent.names("log"):
            return found
        if not (found := await ask()).sequence:  # or the first commit has just been made
            raise self.damaged_commit()
        return found

    def check_headers(self, headers: Mapping[str, str]) -> None:
        """Those of format 3 have no checksum."""
        version = headers.get(FORMAT_HEADER, "")
        if CHECKSUM_HEADER in headers:
            is_sound = headers[CHECKSUM_HEADER] == headers_checksum(self.log_subject, headers)
        else:
            places = f"{headers.get(AFTER_HEADER)} {headers.get(CHECKPOINT_HEADER)}"
            is_sound = version == str(THIRD_FORMAT) and bool(re.fullmatch(r"\d+ \S+ \d+", places))
        if version.isdecimal() and (is_sound or CHECKSUM_HEADER not in headers):
            check_format(int(version), f"the stream {self.recent.stream}")
        if not is_sound:
            raise self.damaged_commit()

    def damaged_commit(self) -> Damaged:
        return Damaged(f"a commit on {self.log_subject} in {self.recent.stream} is damaged")


class Checkpoint(NamedTuple):
    name: str = "-"
    # Of the last commit in its image.
    sequence: int = 0

    def __bool__(self) -> bool:
        return self.name != "-"

    def __str__(self) -> str:
        return f"{self.name} {self.sequence}"

    async def save(
        self, place: Place, image: Scratch, pages: list[Page], pruned: list[str]
    ) -> None:
        await place.recent.put_pieces(f"image.{self.name}", image.pieces())
        await place.recent.put(f"shelf.{self.name}", json.dumps([pages, pruned]).encode())

    async def shelf(self, place: Place) -> "SavedShelf":
        pages, pruned = json.loads(await place.recent.get(f"shelf.{self.name}"))
        return SavedShelf([Page(*page) for page in pages], pruned)


class SavedShelf(NamedTuple):
    pages: list[Page]
    unerased: list[str]  # markets that are pruned


class LastCommit(NamedTuple):
    sequence: int  # 0 if there is none
    checkpoint: Checkpoint


class ShardState:
    def __init__(self, place: Place) -> None:
        self.place = place
        self.tables = Scratch.empty()
        self.shelf = PagedShelf(place.closed, place.caches)
        self.checkpoint = Checkpoint()
        # Of the last commit in the log, and of the last in the tables.
        self.sequence = self._applied = 0
        self.last_cut = 0  # the sequence number of its commit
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
            except DiskFailed:
                continue
            except Damaged:
                if (
                    await place.last_commit()
                ).checkpoint == checkpoint:  # or its owner has purged it
                    raise
            else:
                return state

    async def _catch_up(
        self, checkpoint: Checkpoint, last: int, on_progress: Callable[[], object]
    ) -> None:
        place, stream = self.place, self.place.recent.stream
        if checkpoint:
            self.shelf.pages, self.unerased = await checkpoint.shelf(place)
            pieces = place.recent.pieces(f"image.{checkpoint.name}", on_progress)
            self.tables = await Scratch.of_image(pieces)
            self.checkpoint, self.image_bytes = checkpoint, self.tables.size_bytes()
            self.sequence = self._applied = checkpoint.sequence
        entries = read_through(place.nats, stream, place.log_subject, self.sequence, last)
        async with aclosing(entries):
            async for sequence, message in entries:
                on_progress()
                headers = message.headers or {}
                place.check_headers(headers)
                if int(headers[AFTER_HEADER]) != self.sequence:
                    raise Damaged(f"the stream {stream} lacks a commit on {place.log_subject}")
                if BLOB_HEADER in headers:
                    text = await place.recent.get(headers[BLOB_HEADER])
                else:
                    try:
                        text = zlib.decompress(message.data)
                    except zlib.error:
                        raise place.damaged_commit() from None
                self.sequence = sequence
                await self.apply(commit_from(text), len(text))

    async def apply(self, commit: Commit, size: int) -> None:
        await asyncio.to_thread(self._apply, commit)
        closed_events = sum(row.events for row in commit.markets if row.closed)
        self.spare_bytes += _COMMIT_OVERHEAD_BYTES + size + _BYTES_AN_EVENT * closed_events
        self.has_closed |= any(row.closed for row in commit.markets)
        if commit.cuts:
            self.last_cut = self.sequence

    def _apply(self, commit: Commit) -> None:
        with self.tables.lock:
            self.tables.apply(commit)
            self._applied = self.sequence

    def copy(self) -> tuple[Scratch, int]:
        """Of the tables, with the sequence number of its last commit. Call it in a thread."""
        return self.tables.copy(lambda: self._applied)
