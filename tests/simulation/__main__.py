"""`make simulation SEEDS=N`."""

import argparse
from collections import Counter

from tests.simulation.world import simulate

parser = argparse.ArgumentParser()
parser.add_argument("--first", type=int, default=0)
parser.add_argument("--seeds", type=int, default=1000)
options = parser.parse_args()
seeds = range(options.first, options.first + options.seeds)
counts = Counter()
for world in map(simulate, seeds):
    counts["crashes"] += world.crashes
    counts["notices"] += len(world.notices)
    counts["lapses"] += sum('"lapsed"' in text for text in world.notices)
    counts["parked messages"] += world.disk.parked
    counts["pruned markets"] += len(world.pruned)
    counts["decisions erased by cuts"] += world.erased
    counts["damaged journals"] += world.disk.was_damaged
    counts["refused journals"] += world.disk.refusals
    counts["stopped markets"] += len(world.stopped)
found = ", ".join(f"{count:,} {name}" for name, count in counts.items())
print(f"{len(seeds):,} seeds, {found}: every check held")
