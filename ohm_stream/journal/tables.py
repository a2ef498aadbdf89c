"""The journal's tables. They are the journal itself in a file, and its image in a cluster."""

import json

from ohm_stream.journal.commit import LEFTOVERS, Commit, FeedRow, NewBeginning, reference
from ohm_stream.journal.compressed_runs import unfolded
from ohm_stream.journal.integrity.checksums import checksum
from ohm_stream.journal.integrity.damage import BEYOND_REPAIR, damaged_rows
from ohm_stream.journal.round_results import ROUND_MARK, ROUNDS_KEPT, drop_rounds, market_of
from ohm_stream.journal.table_reads import TableReads
from ohm_stream.market.decision import seq_of
from ohm_stream.market.notice import id_of

DELIVERIES_KEPT = 4096  # more than a broker may have in flight to the service

_NUMBER_IN = {"decisions": seq_of, "notices": id_of}
# The changes to `checksum` follow its definition.
_DEPARTURES = """
    UPDATE agents SET seq = gone.column3, checksum = checksum + 1 + gone.column3
    FROM (VALUES {}) AS gone WHERE market = gone.column1 AND name = gone.column2"""
_DEADLINE = """
    UPDATE agents SET departs_at_us = ?, checksum = checksum - coalesce(departs_at_us, -1) + ?
    WHERE market = ? AND name = ?"""
_OLD_IDS = """
    UPDATE ids SET at_us = -1 FROM (VALUES {}) AS old
    WHERE market = old.column1 AND id = old.column2 AND at_us IS NULL"""


class Tables(TableReads):
    # Of the last run, and the last row of the feed, that this connection wrote.
    newest_run_id = newest_in_feed = 0

    def apply(self, commit: Commit) -> None:
        self.upgrade()
        with self.transaction():
            self._write(commit)

    def drop(self, markets: list[str]) -> None:
        """Their other rows become leftovers."""
        self._begin_erasing(markets)
        for market in markets:
            self.rows("DELETE FROM markets WHERE name = ?", market)
            self.rows("DELETE FROM closings WHERE market = ?", market)

    def _prune(self, markets: list[str]) -> None:
        self.drop(markets)
        for market in markets:
            self.rows("DELETE FROM marks WHERE name = ?", BEYOND_REPAIR + market)
            drop_rounds(self, market)
        self.insert("pruned", [(market,) for market in markets], "INSERT OR IGNORE")

    def _begin_erasing(self, markets: list[str]) -> None:
        # A run of no market keeps the last id taken, since a reader may have it as its bound.
        sql = "INSERT OR REPLACE INTO events VALUES (?, '', 0, '', NULL)"
        self.rows(sql, last_id := self.last_run_id() + 1)
        marks = [(LEFTOVERS + market, str(last_id)) for market in markets]
        self.insert("marks", marks, "INSERT OR REPLACE")

    def _cut(self, beginning: NewBeginning) -> None:
        self._begin_erasing([market := beginning.market])
        if beginning.lines:
            drop_rounds(self, market, up_to=(kept_from := beginning.run.end))
            where = "market = ? AND number <= ? ORDER BY number DESC LIMIT 1"
            if not (found := self.select("events", where, market, kept_from)):
                raise damaged_rows("events", market)
            kept = [beginning.rest_of(run) for run in unfolded(*found[0]) if run.end > kept_from]
            sql = "DELETE FROM events WHERE market = ? AND number BETWEEN ? AND ?"
            self.rows(sql, market, min(beginning.number, found[0][1]), kept_from)
            self.insert("events", [beginning.run, *kept])

    def put_feed_rows(self, rows: list[FeedRow]) -> None:
        self.many("INSERT INTO feed VALUES {}", [(*row, checksum("feed", row[1:])) for row in rows])

    def _write(self, commit: Commit) -> None:
        insert, many, replace = self.insert, self.many, "INSERT OR REPLACE"
        if commit.runs:
            insert("events", commit.runs)
            self.newest_run_id = self.last_inserted_id
        insert("markets", [(*m[:7], int(m.closed), m.outcomes) for m in commit.markets], replace)
        # A name that is forgotten may come again before its row has gone.
        anew = replace if any('"forgotten": ' in m.outcomes for m in commit.markets) else "INSERT"
        insert("agents", [(*row, None) for row in commit.arrivals], anew)
        insert("listings", commit.listings, anew)
        self._update_agents(commit)
        many(f"{anew} INTO ids VALUES {{}}", commit.ids)
        many(_OLD_IDS, commit.old_ids)
        for beginning in commit.cuts:
            self._cut(beginning)
        insert("decisions", commit.decisions)
        insert("notices", commit.notices)
        if commit.feed:
            insert("feed", commit.feed)
            self.newest_in_feed = self.last_inserted_id
        insert("endings", commit.endings)
        insert("outbox", [*map(_as_stored, commit.outbox)])
        many("DELETE FROM snapshots WHERE market IN (VALUES {})", [(m,) for m in commit.forgetful])
        insert("snapshots", commit.snapshots, replace)
        closed = [(market.name,) for market in commit.markets if market.closed]
        many("DELETE FROM snapshots WHERE market IN (VALUES {})", closed)
        marks = [(name, json.dumps(v)) for name, v in commit.marks.items() if v is not None]
        insert("marks", marks, replace)
        for market in {market_of(name): None for name, _ in marks if name.startswith(ROUND_MARK)}:
            drop_rounds(self, market, keep=ROUNDS_KEPT)
        removed = [(name,) for name, value in commit.marks.items() if value is None]
        many("DELETE FROM marks WHERE name IN (VALUES {})", removed)
        insert("parked", [(*row[:4], *map(int, row[4:])) for row in commit.parked])
        many("DELETE FROM parked WHERE number IN (VALUES {})", [(n,) for n in commit.unparked])
        insert("closings", commit.closings, "INSERT OR IGNORE")
        if commit.pruned:
            self._prune(commit.pruned)
        insert("deliveries", [(key,) for key in commit.deliveries])
        if "sent" in commit.marks:
            self.rows("DELETE FROM outbox WHERE number <= ?", commit.marks["sent"])
        if commit.deliveries:
            self.rows(
                "DELETE FROM deliveries WHERE id <= (SELECT max(id) FROM deliveries) - ?",
                DELIVERIES_KEPT,
            )

    def _update_agents(self, commit: Commit) -> None:
        expected = self.rows_changed + len(commit.deadlines) + len(commit.departures)
        for market, agent, departs_at_us in commit.deadlines:  # in turn, for the last must win
            self.rows(_DEADLINE, departs_at_us, departs_at_us, market, agent)
        self.many(_DEPARTURES, commit.departures)
        if self.rows_changed != expected:
            lost = self.beyond_repair()
            if not any(market.name in lost for market in commit.markets):
                raise damaged_rows("agents")


def _as_stored(row: tuple[int, str, str]) -> tuple[int, str, str]:
    """The outbox is stored twice, so it only refers to a binding decision or a notice."""
    number, topic, text = row
    number_of = _NUMBER_IN.get(topic.partition("/")[2]) if text.startswith("{") else None
    return (number, topic, reference(number_of(text), 0)) if number_of else row
