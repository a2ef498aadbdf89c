"""Requests to the service that holds a data folder, as files in that folder.

Whoever may write there may ask, with no port and no token, from another container too. A request's
name ends in `.asked`, then `.taken`, and its answer's in `.answered`.
"""

import asyncio
import json
import os
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from ohm_stream.market.errors import Unusable
from ohm_stream.runtime.logs import log, where
from ohm_stream.runtime.tasks import end

FOLDER_NAME = "requests"
# Either side gives a request up once its file has not been touched for so long.
SILENCE_S = 30
_IDLE_POLL_S, _BUSY_POLL_S = 0.25, 0.01
_BUSY_FOR_S = 2


async def ask(data: Path, request: object) -> Any:
    folder = data / FOLDER_NAME
    asked = folder / f"{uuid4().hex}.asked"
    taken, answered = asked.with_suffix(".taken"), asked.with_suffix(".answered")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        if os.geteuid() == 0:  # or the service's own user could not get in
            os.chown(folder, data.stat().st_uid, -1, follow_symlinks=False)
        _write(asked, request)
        heard_at = time.monotonic()
        touched_ns = 0
        while not answered.exists():
            with suppress(FileNotFoundError):
                if touched_ns != (touched_ns := taken.stat().st_mtime_ns):
                    heard_at = time.monotonic()
            if time.monotonic() - heard_at > SILENCE_S:
                raise Unusable(
                    f"the process that holds {data} has not answered for {SILENCE_S} s. It may be "
                    "starting, have ended, or be an earlier release: run this again, or stop it"
                )
            await asyncio.sleep(_BUSY_POLL_S)
        return json.loads(answered.read_bytes())
    except OSError as error:
        raise Unusable(
            f"cannot write in {folder}: {error.strerror}: check its permissions and the free space"
        ) from None
    finally:
        for path in (asked, taken, answered):
            with suppress(OSError):
                path.unlink()


async def answer_requests(data: Path, answer: Callable[[Any], Awaitable[object]]) -> None:
    folder, busy_until = data / FOLDER_NAME, 0.0
    working: dict[Path, asyncio.Task[None]] = {}

    async def work(taken: Path) -> None:
        try:
            _write(taken.with_suffix(".answered"), await answer(json.loads(taken.read_bytes())))
        except Exception as fault:  # which must not end the service
            log.error("cannot answer a request", file=str(taken), cause=where(fault))
        finally:
            del working[taken]

    try:
        while True:
            with suppress(OSError):
                for path in list(folder.iterdir()):
                    if path in working:
                        os.utime(path)
                    elif time.time() - path.stat().st_mtime > SILENCE_S:
                        path.unlink()
                    elif path.suffix == ".asked":
                        taken = path.rename(path.with_suffix(".taken"))
                        working[taken] = asyncio.create_task(work(taken))
            if working:
                busy_until = time.monotonic() + _BUSY_FOR_S
            await asyncio.sleep(_BUSY_POLL_S if time.monotonic() < busy_until else _IDLE_POLL_S)
    finally:
        await end(*working.values())


def _write(path: Path, value: object) -> None:
    draft = path.with_suffix(".part")
    draft.write_text(json.dumps(value))
    draft.chmod(0o644)  # the folder keeps others out, and the two sides may be different users
    draft.rename(path)
