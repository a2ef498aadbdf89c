"""The command line. Commands import what they need only when they run."""

import gc
import os
import sys

from ohm_stream.cli.plain_replay import read_plain_replay
from ohm_stream.cli.terminal import FAILED, INTERRUPTED, UNUSABLE, say
from ohm_stream.market.errors import Rejected, Unusable


def main() -> None:
    gc.set_threshold(100_000)  # the default rescans everyone present every few hundred events
    try:
        if call := read_plain_replay(sys.argv[1:]):
            from ohm_stream.cli.replay_run import run_replay

            run_replay(*call)
        else:
            from ohm_stream.cli.app import run_command

            run_command(sys.argv[1:])
    except (Unusable, Rejected) as error:
        say(f"error: {error}")
        sys.exit(UNUSABLE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:  # as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(FAILED)
    finally:
        gc.freeze()  # or the exit would scan everything once more
