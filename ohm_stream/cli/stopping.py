"""Long-running commands end cleanly on Ctrl-C and SIGTERM."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any


def run_until_stopped(
    job: Coroutine[Any, Any, None], new_loop: Callable[[], asyncio.AbstractEventLoop] | None = None
) -> None:
    """The first signal cancels `job`, which then cleans up. A second ends the process at once."""

    async def main() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(job)

        def stop(number: int) -> None:
            task.cancel()
            loop.remove_signal_handler(number)
            signal.signal(number, signal.SIG_DFL)

        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop, number)
        with suppress(asyncio.CancelledError):
            await task

    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(main())
