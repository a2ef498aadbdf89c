"""`make simulation SEEDS=N`."""

import argparse

from tests.simulation.world import simulate

parser = argparse.ArgumentParser()
parser.add_argument("--first", type=int, default=0)
parser.add_argument("--seeds", type=int, default=1000)
options = parser.parse_args()
seeds = range(options.first, options.first + options.seeds)
crashes = parked = 0
for world in map(simulate, seeds):
    crashes, parked = crashes + world.crashes, parked + world.disk.parked
print(f"{len(seeds):,} seeds, {crashes:,} crashes and {parked:,} parked messages: every check held")
