"""The journal of one shard of a cluster: a subject of a JetStream stream, a message a commit.

Look-ups go to scratch tables, which hold the open markets. `shard_state` has the layout.
"""

import asyncio
from uuid import uuid4

from nats.js.errors import APIError

from ohm_stream.journal.commit import FORMAT, Commit
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream import shard_state
from ohm_stream.journal.jetstream.blobs import reaching
from ohm_stream.journal.jetstream.checkpoints import Checkpoints
from ohm_stream.journal.jetstream.former_log import FormerLog
from ohm_stream.journal.jetstream.packing import pack
from ohm_stream.journal.jetstream.scratch_disk import DiskFailed
from ohm_stream.journal.jetstream.shard_state import Place, ShardState
from ohm_stream.journal.jetstream.streams import TIMEOUT_S, last_message
from ohm_stream.journal.protocol import Fenced, NotStored, SoleWriter, Unreachable, Writer

_WRONG_LAST_SEQUENCE = (10071, 10164)
_HEADER_ROOM_BYTES = 4096
_MOVED_AT_ONCE_BYTES = 32 << 20


class JetStreamJournal:
    def __init__(self, state: ShardState) -> None:
        self.tables, self.shelf = state.tables, state.shelf
        self._state = state
        self._checkpoints = Checkpoints(state)
        self._writer = uuid4().hex

    @classmethod
    async def take_over(cls, place: Place) -> "JetStreamJournal":
        """Catch up, then fence any earlier writer out. Raises `Fenced` if one got in between."""
        journal = cls(state := await ShardState.load(place))
        if place.former and not state.sequence:
            await journal._move_in(place.former)
        else:
            await journal.append(Commit())
        return journal

    async def _move_in(self, former: FormerLog) -> None:
        """The shard has moved once its first commit names a checkpoint. Until then, start anew."""
        state, writer, shelve_at = self._state, SoleWriter(self), _MOVED_AT_ONCE_BYTES
        await former.end()
        async for commit, size in former.commits():
            await state.apply(commit, size)
            if state.spare_bytes > shelve_at:  # so that the tables hold only open markets here too
                await self._checkpoints.shelve(writer)
                shelve_at = state.spare_bytes + _MOVED_AT_ONCE_BYTES
        await self._checkpoints.take(writer)

    async def append(self, commit: Commit) -> None:
        if self.tables.failure:
            raise _out_of_date(self.tables.failure)
        record, size = await asyncio.to_thread(pack, commit)
        try:
            with reaching(self._state.place.recent.stream):
                self._state.sequence = await self._publish(record)
        except Unreachable as error:
            raise NotStored(str(error)) from None
        try:
            await self._state.apply(commit, size)
        except Damaged as damage:
            raise _out_of_date(damage.detail) from None
        except DiskFailed as error:
            raise _out_of_date(str(error)) from None
        self._checkpoints.note(commit)

    async def _publish(self, record: bytes) -> int:
        place, after = self._state.place, self._state.sequence
        nats, subject, name = place.nats, place.log_subject, f"{self._writer}-{after}"
        headers = {
            "Nats-Expected-Last-Subject-Sequence": str(after),
            shard_state.FORMAT_HEADER: str(FORMAT),
            shard_state.NAME_HEADER: name,
            shard_state.AFTER_HEADER: str(after),
            shard_state.CHECKPOINT_HEADER: str(self._state.checkpoint),
        }
        if len(record) > nats.max_payload - _HEADER_ROOM_BYTES:
            blob = headers[shard_state.BLOB_HEADER] = f"commit.{uuid4().hex}"
            await place.recent.put_packed(blob, record)  # the append makes it count
            record = b""
        headers[shard_state.CHECKSUM_HEADER] = shard_state.headers_checksum(subject, headers)
        try:
            stored = await nats.jetstream().publish(subject, record, TIMEOUT_S, headers=headers)
        except APIError as error:
            if error.err_code not in _WRONG_LAST_SEQUENCE:
                raise
            # An earlier try that timed out may be what is in the way, or may still be on its way.
            sequence, last_headers = await last_message(nats, place.recent.stream, subject)
            if last_headers.get(shard_state.NAME_HEADER) == name:
                return sequence
            if sequence <= after:
                raise
            raise Fenced(f"another worker has appended to {subject}") from None
        return stored.seq

    @property
    def has_remains(self) -> bool:
        return self._checkpoints.has_remains

    @property
    def is_due_for_compaction(self) -> bool:
        return self._checkpoints.is_due

    async def compact(self, writer: Writer) -> bool:
        await self._checkpoints.compact(writer)
        return not self._state.unerased

    async def close(self) -> None:
        """The tables close with their last reader."""


def _out_of_date(cause: str) -> Fenced:
    """What is in the log stands, so the shard must be read anew."""
    return Fenced(f"this worker's copy of the shard is wrong ({cause})")
