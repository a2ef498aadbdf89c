"""The command line. Commands import what they need only when they run."""

import errno
import gc
import os
import sys
from typing import NoReturn

from ohm_stream.cli.output.terminal import INTERRUPTED, READER_GONE, UNUSABLE, discard, say
from ohm_stream.cli.plain_replay import read_plain_replay
from ohm_stream.market.errors import Rejected, Unusable


def main() -> None:
    gc.set_threshold(100_000)  # the default rescans everyone present every few hundred events
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # as after `>&-`
            setattr(sys, name, open(os.devnull, "w"))  # noqa: PTH123, SIM115
    try:
        _run(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:  # as in `| head`
        _end_quietly()
    except SystemExit as ending:
        if isinstance(ending.__context__, BrokenPipeError):  # typer has caught it
            _end_quietly()
        raise
    finally:
        gc.freeze()  # or the exit would scan everything once more


def _run(arguments: list[str]) -> None:
    try:
        if call := read_plain_replay(arguments):
            from ohm_stream.cli.replay_run import run_replay

            run_replay(call.log, call.mechanisms, call.close, as_json=call.as_json)
        else:
            from ohm_stream.cli.app import run_command

            run_command(arguments)
    except (Unusable, Rejected) as error:
        say(f"error: {error}")
        sys.exit(UNUSABLE)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        discard(sys.stdout)
        say("error: the disk is full, so the output is cut short: make room, and run this again")
        sys.exit(UNUSABLE)


def _end_quietly() -> NoReturn:
    discard(sys.stdout)
    discard(sys.stderr)
    sys.exit(READER_GONE)
