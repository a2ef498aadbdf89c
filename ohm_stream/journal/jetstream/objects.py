"""NATS's object store, for parcels between workers and a former journal's large commits."""

import asyncio
import io
from typing import NamedTuple

from nats.js.api import ObjectMeta, ObjectMetaOptions
from nats.js.object_store import ObjectStore

_STALL_S = 3
_TRIES = 10
_CHUNK_BYTES = 1 << 19


class Objects(NamedTuple):
    bucket: ObjectStore
    max_payload: int

    async def put(self, name: str, data: bytes) -> None:
        chunks = ObjectMetaOptions(max_chunk_size=min(_CHUNK_BYTES, self.max_payload // 2))
        await self.bucket.put(name, data, ObjectMeta(name, options=chunks))

    async def get(self, name: str) -> bytes:
        """A read that was given to a server that is cut off never ends, so a stall restarts it."""
        for _ in range(_TRIES):
            data, size = io.BytesIO(), -1  # without a file, the time is quadratic in the size
            reading = asyncio.create_task(self.bucket.get(name, writeinto=data))
            try:
                while size < (size := data.tell()):
                    if (await asyncio.wait([reading], timeout=_STALL_S))[0]:
                        reading.result()
                        return data.getvalue()
            finally:
                reading.cancel()
        raise TimeoutError(f"the object {name} does not come")
