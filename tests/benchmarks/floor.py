"""The floor for `replay`: parse every line, and print a decision for every departure."""

import json
import sys
from pathlib import Path


def main():
    seq = 0
    with Path(sys.argv[1]).open() as log:
        for line in log:
            event = json.loads(line)
            if event["type"] == "departure":
                seq += 1
                agent = event["agent"]
                decision = {
                    "market": event["market"],
                    "mechanism": "floor",
                    "binding": True,
                    "seq": seq,
                    "at": event["at"],
                    "agent": agent,
                    "offered": agent,
                    "item": agent,
                    "owner": agent,
                    "rank": None,
                }
                print(json.dumps(decision))


main()
