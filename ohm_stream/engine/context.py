"""What all the shards of a service share."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path

from ohm_stream.access.file import AccessFile
from ohm_stream.engine.claims import Claims
from ohm_stream.engine.clock import Clock
from ohm_stream.engine.metrics import Metrics
from ohm_stream.engine.slow.solvers import Solvers
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.times import parse_duration
from ohm_stream.runtime.threads import Threads

DEFAULT_BACKLOG = "7d"


def duration_us(setting: str, value: str | float) -> int:
    try:
        return parse_duration(value)
    except ValueError as error:
        raise Unusable(f"{setting}: cannot read {quoted(value)}: write {error}") from None


@dataclass(frozen=True)
class Context:
    defaults: MarketSettings
    has_broker: bool
    hold_deadlines: bool = False
    retain_us: int | None = None
    archive: Path | None = None
    subscriber_backlog_us: int = parse_duration(DEFAULT_BACKLOG)
    access: AccessFile | None = None
    require_open: bool = False
    metrics: Metrics = field(default_factory=Metrics)
    claims: Claims = field(default_factory=Claims)
    clock: Clock = field(default_factory=Clock)
    threads: Threads = field(default_factory=Threads)
    solvers: Solvers = field(default_factory=Solvers)
    # Held while a suspect is tried, so that one shard's is not blamed for another's.
    one_suspect: asyncio.Lock = field(default_factory=asyncio.Lock)
    # Scans share their threads with commits, so few run at once. A back end's never wait for
    # those of the page, which are the long ones.
    scans: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    page_scans: asyncio.Semaphore = field(default_factory=asyncio.Semaphore)
