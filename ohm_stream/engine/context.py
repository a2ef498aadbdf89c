"""What all the shards of a service share."""

import asyncio
from dataclasses import dataclass, field

from ohm_stream.engine.clock import Clock
from ohm_stream.engine.metrics import Metrics
from ohm_stream.market.settings import MarketSettings
from ohm_stream.runtime.threads import Threads


@dataclass(frozen=True)
class Context:
    defaults: MarketSettings
    has_broker: bool
    metrics: Metrics = field(default_factory=Metrics)
    clock: Clock = field(default_factory=Clock)
    threads: Threads = field(default_factory=Threads)
    # Held while a suspect is tried, so that one shard's is not blamed for another's.
    one_suspect: asyncio.Lock = field(default_factory=asyncio.Lock)
