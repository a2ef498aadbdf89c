"""`make bench`, or `make bench ONLY="scaling memory"`."""

import gc
import sys
import tempfile
from pathlib import Path

from tests.benchmarks import (
    boards,
    erasing,
    feed,
    history,
    last_release,
    live,
    math_trades,
    offline,
    questions,
    replays,
    rounds,
    shapes,
    swaps,
    tokens,
    webhooks,
)

benchmarks = {
    each.__name__: each
    for part in (
        *(replays, offline, swaps, boards, rounds, math_trades),
        *(shapes, live, questions, feed, history, last_release),
        *(tokens, erasing, webhooks),
    )
    for each in part.BENCHMARKS
}
if unknown := set(sys.argv[1:]) - set(benchmarks):
    sys.exit(f"no benchmark {', '.join(sorted(unknown))}: choose from {', '.join(benchmarks)}")
gc.set_threshold(100_000)  # as the command line does
for name in sys.argv[1:] or benchmarks:
    print(f"-- {name}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        benchmarks[name](Path(folder))
