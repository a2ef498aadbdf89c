"""Finds markets, agents, persons and items by any part of a name."""

import json
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from heapq import nsmallest
from itertools import chain
from typing import Literal, TypedDict
from unicodedata import category

from ohm_stream.journal import scans
from ohm_stream.journal.tables import Tables
from ohm_stream.market.names import normalized
from ohm_stream.mechanisms.swaps.nodes import NOTHING

Kind = Literal["market", "agent", "person", "item"]

_KINDS: tuple[Kind, ...] = ("market", "agent", "person", "item")
_PATIENCE_S = 3
_COUNTED = '"vacancies"'
_names_one = re.compile('"type":"vacancy"|"vacancies":').search
# Unicode does not split these from their marks, but people type them without.
_PLAIN_LETTERS = str.maketrans(
    dict(zip("øłđðħŧ\u0131\u2019", "olddhti'", strict=True)) | {"æ": "ae", "œ": "oe", "þ": "th"}
)


class Hit(TypedDict):
    kind: Kind
    name: str
    market: str
    agent: str | None  # None for a market and for a vacancy


class Found(TypedDict):
    hits: list[Hit]
    is_whole: bool  # false if time ran out


def folded(text: str) -> str:
    """Without case, accents or invisible characters."""
    if text.isascii():
        return text.lower()
    letters = normalized(normalized(text, "NFKD").casefold(), "NFKD")
    return "".join(c for c in letters if category(c) not in ("Mn", "Cf")).translate(_PLAIN_LETTERS)


def best_hits(hits: Iterable[Hit], text: str, limit: int, near: str | None = None) -> list[Hit]:
    """Whole names first, then those in the market `near`, those that begin so, and short ones."""
    part = folded(text)

    def order(hit: Hit) -> tuple[object, ...]:
        name = folded(hit["name"])
        closeness = name != part, hit["market"] != near, not name.startswith(part), len(name)
        return *closeness, _KINDS.index(hit["kind"]), name, hit["market"], hit["agent"] or ""

    return nsmallest(limit, hits, key=order)


def market_hits(names: Iterable[str], text: str) -> list[Hit]:
    part = folded(text)
    return [Hit(kind="market", name=n, market=n, agent=None) for n in names if part in folded(n)]


def search_deadline() -> float:
    return time.monotonic() + _PATIENCE_S


def search(
    tables: Tables, text: str, only: Sequence[str] | None, limit: int, give_up_at: float
) -> Found:
    """In `only` those markets, or in all that `tables` hold."""
    part, found = folded(text), Found(hits=[], is_whole=True)

    def is_in_time() -> bool:
        found["is_whole"] = found["is_whole"] and time.monotonic() < give_up_at
        return found["is_whole"]

    def hits() -> Iterator[Hit]:
        yield from market_hits(tables.market_names() if only is None else only, text)
        parts: Sequence[str | None] = [None] if only is None else only
        for each in chain.from_iterable(scans.agents(tables, market) for market in parts):
            market, agent, item, person = each.market, each.name, each.item, each.person
            if not is_in_time():
                return
            if part in folded(agent):
                yield Hit(kind="agent", name=agent, market=market, agent=agent)
            if person and person != agent and part in folded(person):
                yield Hit(kind="person", name=person, market=market, agent=agent)
            if item not in (agent, NOTHING) and part in folded(item):
                yield Hit(kind="item", name=item, market=market, agent=agent)
        for market in _markets_with_vacancies(tables, only):
            items: dict[str, None] = {}
            for run in tables.runs(market):
                if not is_in_time():
                    return
                items |= {item: None for item in _vacancies(run.lines) if part in folded(item)}
            yield from (Hit(kind="item", name=item, market=market, agent=None) for item in items)

    found["hits"] = best_hits(hits(), text, limit)
    return found


def _markets_with_vacancies(tables: Tables, only: Sequence[str] | None) -> list[str]:
    """Those that may have had any, which only their events name."""
    sql = "SELECT name FROM markets WHERE instr(outcomes, ?)"
    if only is None:
        rows = tables.rows(sql, _COUNTED)
    else:
        rows = [row for name in only for row in tables.rows(f"{sql} AND name = ?", _COUNTED, name)]
    lost = tables.beyond_repair()
    return [name for (name,) in rows if name not in lost]


def _vacancies(lines: str) -> list[str]:
    items = []
    for event in map(
        json.loads, filter(_names_one, lines.split("\n")) if _names_one(lines) else ()
    ):
        found = [event] if event["type"] == "vacancy" else event.get("holds", {}).get("vacancies")
        items += [vacancy["item"] for vacancy in found or ()]
    return items
