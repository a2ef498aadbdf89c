"""A round's decisions as the report that math-trade moderators post, and their tools read."""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from ohm_stream.formats.labels import label_of
from ohm_stream.market.decision import Decision

_VACANCY = "(vacancy)"


class Heading(NamedTuple):
    version: str
    options: Sequence[str]  # as they are written
    errors: Sequence[str]
    missing: Sequence[str]  # official names


class TradeLoops:
    """`options` has a want list's in capitals. Without one, names keep their own spelling."""

    def __init__(self, decisions: Sequence[Decision], options: Container[str] | None) -> None:
        self._options = options or ()
        is_folded = options is not None and "CASE-SENSITIVE" not in options
        self._spelt = str.upper if is_folded else str
        self._all = {d.agent: d for d in decisions if not d.withdrawn}
        self._traders = [d for d in self._all.values() if d.swap]
        self._taker_of = {d.owner: d for d in self._traders if d.owner is not None}
        self._users = {d.agent: label_of(d.person, d.meta).person for d in self._all.values()}
        for d in self._all.values():
            if d.agent != d.offered:
                self._users[d.agent] = self._users[d.agent] or d.agent
        names = [name for d in self._traders for name in (self._gives(d), self._gets(d))]
        self._width = max(map(len, names), default=0)

    def lines(self, heading: Heading, cost: int) -> Iterator[str]:
        options, loops = self._options, list(self._loops())
        yield f"ohm-stream Version {heading.version}"
        if heading.options:
            yield f"Options: {' '.join(heading.options)}"
        yield ""
        if heading.missing and "SHOW-MISSING" in options:
            yield from (f"**** Missing want list: {self._spelt(x)}" for x in heading.missing)
            yield ""
        if heading.errors and "HIDE-ERRORS" not in options:
            yield from ("ERRORS:", *(f"**** {error}" for error in heading.errors), "")
        total = f"({len(self._traders)} total trades):"
        if "HIDE-LOOPS" not in options:
            yield from (f"TRADE LOOPS {total}", "")
            for loop in loops:
                yield from (*map(self._receives, loop), "")
        if "HIDE-SUMMARY" not in options:
            yield from (f"ITEM SUMMARY {total}", "", *self._summary(), "")
        yield from self._totals([len(loop) for loop in loops], cost)

    def _gives(self, d: Decision) -> str:
        user = self._users[d.agent]
        return self._spelt(f"({user}) {d.offered}" if user else d.offered)

    def _gets(self, d: Decision) -> str:
        return f"{_VACANCY} {d.item}" if d.owner is None else self._gives(self._all[d.owner])

    def _receives(self, d: Decision) -> str:
        return f"{self._gives(d):{self._width}}  receives {self._gets(d)}"

    def _loops(self) -> Iterator[list[Decision]]:
        """A swap's decisions are in the order of its cycles and chains."""
        loop: list[Decision] = []
        for d in self._traders:
            loop.append(d)
            if d.owner in (None, loop[0].agent):
                yield loop
                loop = []

    def _summary(self) -> Iterator[str]:
        shown = self._traders if "HIDE-NONTRADES" in self._options else list(self._all.values())
        shown = sorted(shown, key=self._gives)
        if "SORT-BY-ITEM" in self._options:
            shown.sort(key=lambda d: self._spelt(d.offered))
        for d in shown:
            if not d.swap:
                yield f"{self._gives(d):{self._width}}  does not trade"
                continue
            taker = _VACANCY if d.freed else "nobody"  # a newcomer has nothing to send
            if d.agent in self._taker_of:
                taker = self._gives(self._taker_of[d.agent])
            padding = " " * (self._width - len(self._gets(d)))
            yield f"{self._receives(d)}{padding} and sends to {taker}"

    def _totals(self, sizes: list[int], cost: int) -> Iterator[str]:
        trades, items = len(self._traders), len(self._all)
        yield f"Num trades   = {trades} of {items} items ({trades / max(items, 1):.1%})"
        if "HIDE-STATS" in self._options:
            return
        yield f"Total cost   = {cost} (avg {cost / max(trades, 1):.2f})"
        yield f"Num groups   = {len(sizes)}"
        yield " ".join(["Group sizes  =", *map(str, sorted(sizes, reverse=True))])
        yield f"Sum squares  = {sum(size * size for size in sizes)}"
        if any(self._users.values()):
            yield f"Users trading = {len({self._users[d.agent] or d.agent for d in self._traders})}"
