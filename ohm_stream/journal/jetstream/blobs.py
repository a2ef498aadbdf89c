"""Named bytes of any size in a JetStream stream: a subject each, compressed, in chunks.

NATS's object store will not do: it keeps a record of each object for ever, cannot overwrite what it
deletes, and makes a consumer for every read.
"""

import asyncio
import zlib
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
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
PIECE_BYTES = 1 << 18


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
        await self.put_pieces(name, [data])

    async def put_pieces(self, name: str, pieces: Iterable[bytes]) -> None:
        """They are read in a thread, and only as they are needed."""
        chunks = _packed(pieces, self._chunk_bytes)
        while chunk := await asyncio.to_thread(next, chunks, b""):
            await self.put_packed(name, chunk)

    @property
    def _chunk_bytes(self) -> int:
        return min(_CHUNK_BYTES, self.nats.max_payload // 2)

    async def put_packed(self, name: str, packed: bytes) -> None:
        size = self._chunk_bytes
        with reaching(self.stream):
            for start in range(0, len(packed), size):
                await self._jetstream.publish(f"{self.prefix}.{name}", packed[start : start + size])

    async def get(self, name: str) -> bytes:
        return b"".join([piece async for piece in self.pieces(name)])

    async def pieces(
        self, name: str, on_chunk: Callable[[], object] = tuple
    ) -> AsyncIterator[bytes]:
        """Only their end shows that they were sound. Each chunk has a time limit of its own."""
        unpacker, after = zlib.decompressobj(), 0
        try:
            while not unpacker.eof and (chunk := await self._next(name, after)):
                data, after = chunk.data or b"", chunk.seq or 0
                on_chunk()
                while piece := unpacker.decompress(data, PIECE_BYTES):
                    yield piece
                    data = unpacker.unconsumed_tail
                    await asyncio.sleep(0)
        except zlib.error:
            pass
        if not unpacker.eof:
            raise Damaged(f"{self.prefix}.{name} in the stream {self.stream} is missing or damaged")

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


def _packed(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    """In chunks of that size, but for the last."""
    packer, held = zlib.compressobj(1), b""
    for piece in pieces:
        held += packer.compress(piece)
        if whole := len(held) - len(held) % size:
            yield held[:whole]
            held = held[whole:]
    yield held + packer.flush()
