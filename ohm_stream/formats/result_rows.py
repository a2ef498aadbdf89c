"""Binding decisions as rows for people: what each gives, to whom, what she gets, or why nothing."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ohm_stream.formats.handovers import Handovers
from ohm_stream.formats.labels import titled
from ohm_stream.formats.listing_history import Listed, ListingHistory
from ohm_stream.formats.reasons import Reasons
from ohm_stream.market.decision import Decision
from ohm_stream.market.events import DEFAULT_MARKET, Event
from ohm_stream.market.state import MarketState
from ohm_stream.mechanisms.swaps.nodes import NOTHING

Cell = str | int | float
REASON = "Reason"
_TRADE = ("Gives", "To", "Gets", "From")
_ALWAYS = ("Person", *_TRADE, "Keeps")
_OURS = (*_ALWAYS, "Market", "Choice", REASON, "Lottery number", "Priority")
_UNWRITABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile("[=+\\-@\uff1d\uff0b\uff0d\uff20].")
_VACANCY, _UNDECIDED = "(vacancy)", "(not yet decided)"
_EXACT_BELOW = 10**15  # a spreadsheet would round a longer number


class Table(NamedTuple):
    titles: list[str]
    rows: list[list[Cell]]

    def as_csv(self) -> str:
        """An apostrophe stops a spreadsheet from running a cell, and the mark says UTF-8."""
        writer = csv.writer(text := io.StringIO())
        rows: list[Sequence[Cell]] = [self.titles, *self.rows]
        for row in rows:
            writer.writerow(f"'{x}" if isinstance(x, str) and _FORMULA.match(x) else x for x in row)
        return f"\ufeff{text.getvalue()}"


class _Line(NamedTuple):
    market: str
    person: str
    cells: dict[str, Cell]  # by title


class ResultRows:
    def __init__(self, markets: Mapping[str, MarketState], handovers: Handovers) -> None:
        self._markets, self._handovers = markets, handovers
        self._histories: dict[str, ListingHistory] = {}
        self._carried: dict[str, str] = {}  # the title that each of the log's columns gets here

    def note(self, event: Event, decisions: Sequence[Decision]) -> None:
        """Call it as soon as its market has accepted the event."""
        if (name := event.get("market", DEFAULT_MARKET)) not in self._histories:
            self._histories[name] = ListingHistory(self._markets[name], self._handovers)
        self._histories[name].note(event, decisions)

    def tables(self) -> dict[str, Table]:
        """A row for each person, and if anyone has several items, for each item too."""
        lines = sorted(self._lines(), key=lambda line: (line.market, line.person.casefold()))
        by_person: dict[tuple[str, str], list[dict[str, Cell]]] = {}
        for line in lines:
            by_person.setdefault((line.market, line.person), []).append(line.cells)
        used = {title for line in lines for title, cell in line.cells.items() if cell != ""}
        if len({line.market for line in lines}) < 2:
            used.discard("Market")
        titles = [x for x in (*_OURS, *self._carried.values()) if x in used or x in _ALWAYS]
        sheets = {"People": [*map(_as_one, by_person.values())]}
        if len(by_person) < len(lines):
            sheets["Items"] = [line.cells for line in lines]
        return {
            name: Table(titles, [[row.get(title, "") for title in titles] for row in rows])
            for name, rows in sheets.items()
        }

    def _lines(self) -> Iterator[_Line]:
        for market, history in self._histories.items():
            reasons = Reasons(history)
            decided = [her for her in history.listings.values() if her.decision]
            carried = {her: dict(self._columns(her)) for her in decided}
            for her in sorted(decided, key=lambda her: her.left):
                texts = {"Person": her.name, "Market": market, **_exchange(her)}
                cells: dict[str, Cell] = {title: _writable(text) for title, text in texts.items()}
                cells |= {
                    "Choice": history.choice_of(her) or "",
                    REASON: _writable(reasons.of(her)),
                }
                if (lottery := _number(her.facts.get("lottery"))) != "":
                    cells["Lottery number"] = lottery
                else:
                    cells["Priority"] = _number(her.priority)
                yield _Line(market, her.name, cells | carried[her])

    def _columns(self, her: Listed) -> Iterator[tuple[str, Cell]]:
        columns = her.facts.get("columns")
        for title, value in columns.items() if isinstance(columns, dict) else ():
            if title not in self._carried:
                taken = {each.casefold() for each in (*_OURS, *self._carried.values())}
                shown = _writable(" ".join(title.split()))
                while shown.casefold() in taken:
                    shown += " (as given)"
                self._carried[title] = shown
            if isinstance(value, str):
                yield self._carried[title], "\n".join(map(_writable, re.split("\r?\n", value)))
            else:
                yield self._carried[title], _number(value)


def _exchange(her: Listed) -> dict[str, str]:
    assert her.decision
    assert her.got
    own, got = titled(her.item, her.label.title), her.got
    if got is her:
        return {"Keeps": "" if her.item == NOTHING else own}
    taker = her.taker.name if her.taker else _VACANCY if her.decision.freed else _UNDECIDED
    return {
        "Gives": own,
        "To": "-" if her.item == NOTHING else taker,
        "Gets": titled(got.item, got.label.title),
        "From": "-" if got.item == NOTHING else got.name if got.agent else _VACANCY,
    }


def _as_one(hers: Sequence[dict[str, Cell]]) -> dict[str, Cell]:
    """Each of her trades has the same line in every cell."""
    if len(hers) == 1:
        return hers[0]
    trades = [cells for cells in hers if "Gets" in cells]
    lines: dict[str, list[Cell]] = {
        title: [*dict.fromkeys(cell for cells in hers if (cell := cells.get(title, "")) != "")]
        for title in {title for cells in hers for title in cells}
    }
    lines |= {title: [cells[title] for cells in trades] for title in (*_TRADE, "Choice")}
    lines["Keeps"] = [cells["Keeps"] for cells in hers if cells.get("Keeps")]
    if trades or len(lines[REASON]) > 1:  # so each must say which items it is about
        items: dict[Cell, list[str]] = {reason: [] for reason in lines[REASON]}
        for cells in hers:
            if cells[REASON]:
                items[cells[REASON]].append(str(cells.get("Keeps") or cells.get("Gives", NOTHING)))
        lines[REASON] = [f"{', '.join(names)}: {reason}" for reason, names in items.items()]
    return {title: x[0] if len(x) == 1 else "\n".join(map(str, x)) for title, x in lines.items()}


def _number(value: object) -> Cell:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return ""
    return value if abs(value) < _EXACT_BELOW else str(value)


def _writable(text: str) -> str:
    return _UNWRITABLE.sub(lambda match: repr(match[0])[1:-1], text)
