"""Named bytes of any size in a JetStream stream: a subject each, compressed, in chunks.

NATS's object store will not do: it keeps a record of each object for ever, cannot overwrite what it
deletes, and makes a consumer for every read.
"""

import asyncio
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from nats.aio.client import Client as Nats
from nats.js.api import RawStreamMsg
from nats.js.client import JetStreamContext
from nats.js.errors import NotFoundError

from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream.streams import NO_MESSAGE, TIMEOUT_S, TROUBLE
from ohm_stream.journal.protocol import Unreachable

_CHUNK_BYTES = 1 << 19
_THREAD_ABOVE_BYTES = 1 << 16


@contextmanager
def reaching(stream: str) -> Iterator[None]:
    try:
        yield
    except TROUBLE as error:
        raise Unreachable(
            f"cannot use the stream {stream} ({str(error) or 'no answer'}): "
            "check that most of its NATS servers are up and have space"
        ) from None


class Blobs(NamedTuple):
    """Use a name once: a second `put` would add to the first. All raise `Unreachable`."""

    nats: Nats
    stream: str
    prefix: str

    @property
    def _jetstream(self) -> JetStreamContext:
        return self.nats.jetstream(timeout=2 * TIMEOUT_S)

    async def put(self, name: str, data: bytes) -> None:
        await self.put_packed(name, await asyncio.to_thread(zlib.compress, data, 1))

    async def put_packed(self, name: str, packed: bytes) -> None:
        size = min(_CHUNK_BYTES, self.nats.max_payload // 2)
        with reaching(self.stream):
            for start in range(0, len(packed), size):
                await self._jetstream.publish(f"{self.prefix}.{name}", packed[start : start + size])

    async def get(self, name: str) -> bytes:
        """Each chunk has a time limit of its own, so a large blob needs none."""
        unpacker, parts, after = zlib.decompressobj(), [], 0
        try:
            while not unpacker.eof and (chunk := await self._next(name, after)):
                data, after = chunk.data or b"", chunk.seq or 0
                if len(data) > _THREAD_ABOVE_BYTES:
                    parts.append(await asyncio.to_thread(unpacker.decompress, data))
                else:
                    parts.append(unpacker.decompress(data))
        except zlib.error:
            pass
        if not unpacker.eof:
            raise Damaged(f"{self.prefix}.{name} in the stream {self.stream} is missing or damaged")
        return b"".join(parts)

    async def _next(self, name: str, after: int) -> RawStreamMsg | None:
        with reaching(self.stream):
            try:
                subject = f"{self.prefix}.{name}"
                return await self._jetstream.get_msg(self.stream, after + 1, subject, next=True)
            except NotFoundError as error:
                if error.err_code != NO_MESSAGE:
                    raise
        return None

    async def names(self, pattern: str) -> set[str]:
        with reaching(self.stream):
            info = await self._jetstream.stream_info(self.stream, f"{self.prefix}.{pattern}")
        return {subject.removeprefix(f"{self.prefix}.") for subject in info.state.subjects or ()}

    async def purge(self, pattern: str, *, up_to: int | None = None) -> None:
        """Quick, but the bytes stay in the servers' files until their block is rewritten."""
        if up_to != 0:  # which the server would read as no bound
            with reaching(self.stream):
                subject = f"{self.prefix}.{pattern}"
                await self._jetstream.purge_stream(self.stream, up_to and up_to + 1, subject)

    async def erase(self, pattern: str) -> None:
        """The servers overwrite each chunk, which costs them a block's rewrite."""
        while chunk := await self._next(pattern, 0):
            with reaching(self.stream):
                await self._jetstream.delete_msg(self.stream, chunk.seq or 0)
