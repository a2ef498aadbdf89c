"""`make replica-drill`: how long NATS takes to bring a former leader up to date.

A leader that is cut off goes on logging writes that can never be committed. When it is back, NATS
takes them off its log one at a time, with a pause of up to 2 s for each while the stream is busy.
That ends at the latest when the new leader compacts its own log, and sends a snapshot instead.
"""

import asyncio
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import nats

from ohm_stream.journal.jetstream.streams import TROUBLE
from ohm_stream.runtime.tasks import running
from tests.drills.cluster import CATCH_UP_S
from tests.support.cluster import Cluster

# A stream for each number of writes that the leader takes while it is cut off.
WRITES = {f"W{count}": count for count in (0, 10, 30, 300, 3000)}


async def _lead_from_the_first_node(jetstream, stream):
    while True:
        with suppress(*TROUBLE):
            await jetstream.add_stream(name=stream, subjects=[stream], num_replicas=3)
            if (await jetstream.stream_info(stream)).cluster.leader == "n0":
                return
            await jetstream._api_request(f"$JS.API.STREAM.LEADER.STEPDOWN.{stream}")
        await asyncio.sleep(2)


async def _keep_busy(client):
    while True:
        for stream in WRITES:
            await client.publish(stream, b"kept")
        await asyncio.sleep(0.02)


async def seconds_to_catch_up(cluster):
    cut, other = [await nats.connect(url) for url in cluster.urls.split(",")[:2]]
    jetstream, took = other.jetstream(timeout=2), {}
    leading = (_lead_from_the_first_node(jetstream, stream) for stream in WRITES)
    await asyncio.wait_for(asyncio.gather(*leading), 120)
    with ExitStack() as partition:
        partition.enter_context(cluster.cut_off("n0", from_workers=False))
        async with running(_keep_busy(other)):
            for step in range(max(WRITES.values())):
                for stream in (name for name, count in WRITES.items() if step < count):
                    await cut.publish(stream, b"lost")
                await asyncio.sleep(0.001)
            await asyncio.sleep(12)
            partition.close()
            healed_at = time.monotonic()
            while len(took) < len(WRITES) and time.monotonic() - healed_at < CATCH_UP_S:
                await asyncio.sleep(0.5)
                for stream in sorted(WRITES.keys() - took):
                    with suppress(*TROUBLE):
                        replicas = (await jetstream.stream_info(stream)).cluster.replicas
                        if all(each.current for each in replicas):
                            took[stream] = time.monotonic() - healed_at
    return took


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), 1, proxied=True) as cluster:
        took = asyncio.run(seconds_to_catch_up(cluster))
    for stream, count in WRITES.items():
        ending = f"up to date after {took[stream]:.0f} s" if stream in took else "still behind"
        print(f"{count:,} writes while it was cut off: {ending}")
    sys.exit(len(took) < len(WRITES))
