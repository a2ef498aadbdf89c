"""A shard's commits as the format 1 release kept them, in a stream that cannot be purged."""

import zlib
from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import NamedTuple

from nats.aio.client import Client as Nats

from ohm_stream.journal.commit import THIRD_FORMAT, Commit
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream.objects import Objects
from ohm_stream.journal.jetstream.packing import commit_from, pack
from ohm_stream.journal.jetstream.streams import TIMEOUT_S, last_message, read_through
from ohm_stream.journal.protocol import check_format


class FormerLog(NamedTuple):
    nats: Nats
    stream: str
    subject: str
    objects: Objects

    async def end(self) -> None:
        """Fence its writer out. Any worker of that release then refuses the shard."""
        headers = {"Ohm-Format": str(THIRD_FORMAT), "Ohm-Commit": "moved"}
        record = pack(Commit()).record
        await self.nats.jetstream().publish(self.subject, record, TIMEOUT_S, headers=headers)

    async def commits(self) -> AsyncIterator[tuple[Commit, int]]:
        """Each with its size. A market closed when the server stored its last commit."""
        last, _ = await last_message(self.nats, self.stream, self.subject)
        async with aclosing(read_through(self.nats, self.stream, self.subject, 0, last)) as entries:
            async for _, message in entries:
                headers = message.headers or {}
                check_format(int(headers["Ohm-Format"]), f"the stream {self.stream}")
                packed = message.data or await self.objects.get(headers["Ohm-Commit"])
                try:
                    text = zlib.decompress(packed)
                except zlib.error:
                    raise Damaged(f"a commit on {self.subject} is damaged") from None
                commit = commit_from(text)
                at_us = round(message.metadata.timestamp.timestamp() * 1e6)
                commit.closings = [(row.name, at_us) for row in commit.markets if row.closed]
                yield commit, len(text)
