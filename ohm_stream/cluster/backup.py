"""Gathers a cluster's shards into one data folder."""

from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from ohm_stream.cluster.shard_copies import ShardCopy, copies_of, open_store
from ohm_stream.cluster.store import Store
from ohm_stream.engine.clock import wall_clock_us
from ohm_stream.engine.loop.shard import HOLD_MARK
from ohm_stream.engine.outlets.outbox import WITHHELD
from ohm_stream.engine.outlets.webhooks.positions import TAKEN_IN_MARK
from ohm_stream.engine.outlets.webhooks.stored import marks_for_a_copy
from ohm_stream.engine.recovery.poison_messages import SET_ASIDE
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.feed import opening_commit
from ohm_stream.journal.integrity.damage import BEYOND_REPAIR
from ohm_stream.journal.market_rows import copy_market
from ohm_stream.journal.sqlite.backups import new_backup
from ohm_stream.journal.tables import Tables


async def back_up_cluster(store: Store, folder: Path, on_shard: Callable[[int], object]) -> None:
    """Markets are independent, so each shard may be as of a moment of its own."""
    await open_store(store)
    with new_backup(folder) as backup:
        done, webhooks = count(1), dict[str, Any]()
        # The backup's feed is made last, and a hook is owed none of its rows.
        positions = partial(
            marks_for_a_copy, last_in_feed=0, holds=backup.holds, now_us=wall_clock_us()
        )
        async for copy in copies_of(store):
            await _copy_markets(copy, backup)
            _copy_the_rest(copy.tables, backup)
            webhooks |= await copy.ask(positions)
            on_shard(next(done))
        backup.apply(opening_commit(backup.markets(), backup))
        backup.apply(
            Commit(marks=webhooks | {TAKEN_IN_MARK: backup.last_in_feed() if webhooks else None})
        )


async def _copy_markets(copy: ShardCopy, backup: Tables) -> None:
    for market in copy.tables.market_names():
        copy_market(copy.tables, backup, market)
    backup.insert("pruned", [(name,) for name in copy.tables.pruned_names()])
    async for each in copy.shelved():
        if each.row and (tables := await copy.tables_of(each.name)).market(each.name):
            copy_market(tables, backup, each.name)
        else:
            backup.insert("pruned", [(each.name,)])


def _copy_the_rest(shard: Tables, backup: Tables) -> None:
    """Rows that each shard numbers for itself go on from the backup's last."""
    marks = shard.marks(WITHHELD) | shard.marks(SET_ASIDE) | shard.marks(BEYOND_REPAIR)
    if shard.mark(HOLD_MARK) is True:
        marks[HOLD_MARK] = True
    rows = [row[1:] for row in shard.unsent(0, shard.last_in_outbox())]
    # A market that was pruned while the shard was being read has had them sent.
    unsent = enumerate([row for row in rows if not backup.is_pruned(row[0].partition("/")[0])], 1)
    last_sent, last_parked = backup.last_in_outbox(), len(backup.parked())
    backup.apply(
        Commit(
            outbox=[(last_sent + n, topic, text) for n, (topic, text) in unsent],
            parked=[p._replace(number=last_parked + n) for n, p in enumerate(shard.parked(), 1)],
            marks=marks,
        )
    )
