"""Rebuilds what damage has cost a journal. A market that cannot be rebuilt is marked, and stops."""

import os
import sqlite3
import time
from collections.abc import Callable, Collection
from contextlib import closing
from itertools import count
from pathlib import Path

from ohm_stream.engine.recovery.derived_rows import rebuild
from ohm_stream.engine.recovery.faults import Contradiction
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.integrity.damage import BEYOND_REPAIR, Damaged
from ohm_stream.journal.integrity.feed_gaps import close_gaps
from ohm_stream.journal.integrity.inspection import check_layout, check_whole
from ohm_stream.journal.integrity.salvage import salvage
from ohm_stream.journal.protocol import NoSpace
from ohm_stream.journal.schema import connect
from ohm_stream.journal.sqlite.space import check_room_to_rewrite, trouble_with
from ohm_stream.journal.sqlite.write_ahead_log import empty_log
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable
from ohm_stream.runtime.files import private_opener, sync
from ohm_stream.runtime.logs import log

# A larger file is checked only as it is read, so that a restart does not grow with the history.
CHECKED_AT_START_BYTES = 8 << 20
# Every market waits for a repair, so one that has not helped is not tried again at once.
_PAUSE_S = 30
_NOT_YET = "the journal is damaged, and cannot be repaired yet"


class Repairer:
    """Call its methods in a thread, while nothing else writes."""

    def __init__(self, tables: Tables, now: Callable[[], float] = time.monotonic) -> None:
        self._tables = tables
        self._now = now
        self._not_before = -1.0
        # The markets that are beyond repair, each with the cause and the cure.
        self.lost: dict[str, str] = {}

    def prepare(self) -> None:
        """Bring the tables to this release's format, and check all that a start reads."""
        tables = self._tables
        try:
            if tables.file and tables.size_bytes() <= CHECKED_AT_START_BYTES:
                check_whole(tables)
            tables.upgrade()
            check_layout(tables)
            tables.marks("")
            for read in (
                tables.open_markets,
                tables.parked,
                tables.deliveries,
                tables.last_in_outbox,
                tables.last_in_feed,
            ):
                read()
        except Damaged as damage:
            self.mend(damage)
        except sqlite3.OperationalError as error:
            raise Unusable(trouble_with(tables.file or Path(), error)) from None
        self.lost = tables.beyond_repair()

    def mend(self, damage: Damaged, market: str | None = None) -> dict[str, str]:
        """After damage was met, perhaps in `market`. Returns `lost`: then try once more."""
        if damage.may_be_repaired and market not in self.lost and self._now() >= self._not_before:
            log.error("found damage, so all markets wait for a repair", cause=damage.detail)
            try:
                self.repair()
            finally:
                self._not_before = self._now() + _PAUSE_S
        return self.lost

    def repair(self, also: Collection[str] = ()) -> None:
        """`also` are rebuilt even if their rows look sound. Raises `Damaged`, with no change."""
        file = self._tables.file
        try:
            if file:
                check_room_to_rewrite(file, file.stat().st_size)
            self._replace_tables(also)
        except NoSpace as error:
            raise Damaged(_NOT_YET, str(error)) from None
        except (sqlite3.OperationalError, OSError) as error:
            raise Damaged(_NOT_YET, trouble_with(file or Path(), error)) from None
        finally:
            if file:
                empty_log(self._tables)

    def _replace_tables(self, also: Collection[str]) -> None:
        copy, incomplete, has_every_event, has_whole_feed = salvage(self._tables)
        with closing(copy):
            lost_before = copy.beyond_repair()
            for market in sorted({*incomplete, *filter(copy.market, also)}):
                if copy.market(market) or (has_every_event and market not in lost_before):
                    _rebuild_or_mark(copy, market)
                else:
                    _mark(copy, market, "its record is lost, and some of its events may be")
            if self._tables.file:
                close_gaps(copy, has_lost_rows=not has_whole_feed)
            lost = copy.beyond_repair()
            if self._tables.file and lost.keys() - lost_before.keys():
                _keep_original(self._tables, self._tables.file)
            copy.copy_over(self._tables)
        self.lost = lost
        log.warning("repaired the journal", rebuilt=len(incomplete - set(lost)), stopped=len(lost))

    def try_again(self, market: str) -> None:
        """To rebuild one that is `lost`: it may only have lacked its plug-in."""
        if self._tables.market(market):
            _rebuild_or_mark(self._tables, market)
            self.lost = self._tables.beyond_repair()


def _rebuild_or_mark(tables: Tables, market: str) -> None:
    try:
        rebuild(tables, market)
        tables.apply(Commit(marks={BEYOND_REPAIR + market: None}))
    except (Contradiction, Damaged) as fault:
        if market not in tables.beyond_repair():
            _mark(tables, market, fault.detail)


def _mark(tables: Tables, market: str, detail: str) -> None:
    cause = f"market {market!r} is damaged, and cannot be rebuilt ({detail}): restore a backup"
    tables.apply(Commit(marks={BEYOND_REPAIR + market: cause}))


def _keep_original(tables: Tables, file: Path) -> None:
    """An expert may get more out of it than SQLite does."""
    names = (file.with_name(f"{file.name}.damaged-{number}") for number in count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    os.close(private_opener(str(kept), os.O_CREAT | os.O_EXCL | os.O_WRONLY))
    try:
        with closing(Tables(connect(kept.resolve().as_uri()))) as original:
            tables.copy_over(original)
        sync(kept.parent)
    except BaseException:
        kept.unlink()
        raise
    log.warning("kept the damaged journal, with everyone's rankings", file=str(kept))
