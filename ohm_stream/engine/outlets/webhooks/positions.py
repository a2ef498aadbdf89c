"""What a shard owes each webhook, and the marks that keep it.

A hook is owed its debts, and the rows of the feed that it claims and that are not yet taken in. A
debt is one market's, and has a mark of its own, so that storing costs only what has changed.
"""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any, NamedTuple

from ohm_stream.journal.commit import FeedRow
from ohm_stream.journal.tables import Tables
from ohm_stream.market.patterns import Patterns

HOOK_MARK = "webhook:"
DEBT_MARK = "webhook-owed:"
# The debts have all the rows of the feed up to this number.
TAKEN_IN_MARK = "webhooks"
_MARKETS_REMEMBERED = 16_384


def debt_mark(hook: str, market: str) -> str:
    return f"{DEBT_MARK}{hook}:{market}"


class Claim(NamedTuple):
    """One of a hook's patterns. It outlasts its line in the file, which may have gone by a slip."""

    after: int  # the feed's last number when it was added
    # Once it has left the file: the time from which its markets may be pruned.
    released_us: int | None = None

    def is_released_by(self, time_us: int) -> bool:
        return self.released_us is not None and self.released_us <= time_us


class Debt:
    """A market's notices after one id, up to another. None has been owed before `since_us`."""

    __slots__ = ("_lap_id", "_lap_us", "after_id", "last_id", "since_us")

    def __init__(self, after_id: int, last_id: int, since_us: int) -> None:
        self.after_id, self.last_id, self.since_us = after_id, last_id, since_us
        # Later ids came after that time. So a busy market's debt stays young, though it never ends.
        self._lap_id, self._lap_us = last_id, since_us

    def pay(self, notice_id: int, now_us: int) -> None:
        self.after_id = notice_id
        if notice_id >= self._lap_id:
            self.since_us, self._lap_id, self._lap_us = self._lap_us, self.last_id, now_us


class Position:
    def __init__(self, name: str, claims: dict[str, Claim]) -> None:
        self.name = name
        self.debts: dict[str, Debt] = {}  # by market
        self.set_claims(claims)

    def set_claims(self, claims: dict[str, Claim]) -> None:
        self.claims = claims  # by pattern
        self._patterns = Patterns.of(claims)

    def claims_on(self, market: str) -> list[Claim]:
        if not self._patterns.covers(market):
            return []
        return [claim for pattern, claim in self.claims.items() if fnmatchcase(market, pattern)]


class Positions:
    """Those of all the hooks. One reading of the feed serves them all, and waits for none."""

    def __init__(self, tables: Tables, markets: Collection[str] | None = None) -> None:
        """With `markets`, it loads no debts but theirs. Raises `Damaged`."""
        self.of: dict[str, Position] = {}
        with tables.lock:
            self.taken_in: int = tables.mark(TAKEN_IN_MARK) or 0
            for mark, claims in tables.marks(HOOK_MARK).items():
                name = mark.removeprefix(HOOK_MARK)
                self.of[name] = Position(name, {t: Claim(*each) for t, each in claims.items()})
            if markets is None:
                debts = tables.marks(DEBT_MARK)
            else:
                marks = (debt_mark(x.name, m) for m in markets for x, _ in self._claimants_of(m))
                debts = {mark: tables.mark(mark) for mark in marks}
        for mark, fields in debts.items():
            name, _, market = mark.removeprefix(DEBT_MARK).rpartition(":")
            if fields and name in self.of:
                self.of[name].debts[market] = Debt(*fields)
        self._changes: dict[str, Debt | dict[str, Claim] | None] = {}
        self._claimants = lru_cache(_MARKETS_REMEMBERED)(self._claimants_of)
        self._skip_unclaimed()

    def follow(self, hooks: Mapping[str, Patterns], last: int, released_us: int) -> list[Position]:
        """New patterns start after the row `last`. Returns the hooks that have just gone."""
        gone = []
        for name in self.of.keys() | hooks.keys():
            position = self.of.get(name) or self.of.setdefault(name, Position(name, {}))
            claims = {
                text: Claim(claim.after, claim.released_us or released_us)
                for text, claim in position.claims.items()
            }
            for text in hooks[name].texts if name in hooks else ():
                claims[text] = Claim(claims[text].after if text in claims else last)
            if claims != position.claims:
                self._set_claims(position, claims)
                if name not in hooks:
                    gone.append(position)
        self._skip_unclaimed()
        return gone

    def forget_released(self, by_us: int) -> None:
        for position in list(self.of.values()):
            kept = {t: c for t, c in position.claims.items() if not c.is_released_by(by_us)}
            if kept != position.claims:
                self._set_claims(position, kept)
                for market in [each for each in position.debts if not position.claims_on(each)]:
                    self._end_debt(position, market)
                if not kept:
                    del self.of[position.name]

    def take_in(self, rows: list[FeedRow], upto: int, now_us: int) -> list[tuple[str, str]]:
        """Returns the hook and the market of each new debt."""
        new = []
        for row in rows:
            for position, after in self._claimants(row.market):
                if row.number <= after or row.last_id <= row.after_id:
                    continue
                if debt := position.debts.get(row.market):
                    debt.last_id = max(debt.last_id, row.last_id)
                else:
                    debt = position.debts[row.market] = Debt(row.after_id, row.last_id, now_us)
                    new.append((position.name, row.market))
                self._changes[debt_mark(position.name, row.market)] = debt
        self.taken_in = max(self.taken_in, upto)
        return new

    def pay(self, position: Position, market: str, notice_id: int, now_us: int) -> None:
        debt = self._changes[debt_mark(position.name, market)] = position.debts[market]
        debt.pay(notice_id, now_us)
        if notice_id >= debt.last_id:
            self._end_debt(position, market)

    @property
    def has_changes(self) -> bool:
        return bool(self._changes)

    def take_changes(self) -> dict[str, Any]:
        """Marks that must go into one commit."""
        changes, self._changes = self._changes, {}
        marks = {name: as_mark(x) if isinstance(x, Debt) else x for name, x in changes.items()}
        return marks | {TAKEN_IN_MARK: self.taken_in if self.of else None}

    def _end_debt(self, position: Position, market: str) -> None:
        del position.debts[market]
        self._changes[debt_mark(position.name, market)] = None

    def _set_claims(self, position: Position, claims: dict[str, Claim]) -> None:
        position.set_claims(claims)
        self._changes[HOOK_MARK + position.name] = claims or None
        self._claimants.cache_clear()

    def _skip_unclaimed(self) -> None:
        starts = (claim.after for each in self.of.values() for claim in each.claims.values())
        self.taken_in = max(self.taken_in, min(starts, default=0))

    def _claimants_of(self, market: str) -> list[tuple[Position, int]]:
        """Each with the number after which the market's rows are its own."""
        claimed = ((each, each.claims_on(market)) for each in self.of.values())
        return [(each, min(claim.after for claim in claims)) for each, claims in claimed if claims]


def as_mark(debt: Debt) -> list[int]:
    return [debt.after_id, debt.last_id, debt.since_us]
