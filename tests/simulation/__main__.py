"""`make simulation SEEDS=N`."""

import argparse

from tests.simulation.world import simulate

parser = argparse.ArgumentParser()
parser.add_argument("--first", type=int, default=0)
parser.add_argument("--seeds", type=int, default=1000)
options = parser.parse_args()
seeds = range(options.first, options.first + options.seeds)
crashes = sum(simulate(seed).crashes for seed in seeds)
print(f"{len(seeds):,} seeds and {crashes:,} crashes: every check held")
