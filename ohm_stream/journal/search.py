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
_MOST_HELD = 2000
_COUNTED = '"vacancies"'
_names_one = re.compile('"type":"(vacancy|book|state)"').search
# Unicode does not split these from their marks, but people type them without.
_PLAIN_LETTERS = str.maketrans(
    dict(zip("øłđðħŧ\u0131\u2019", "olddhti'", strict=True)) | {"æ": "ae", "œ": "oe", "þ": "th"}
)


class Hit(TypedDict):
    kind: Kind
    name: str
    market: str
    agent: str | None  # where the name stands for just one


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
        parts: Sequence[str | None] = [None] if only is None else only
        for each in chain.from_iterable(scans.agents(tables, market) for market in parts):
            market, agent, item, person = each.market, each.name, each.item, each.person
            if not is_in_time():
                return
            name = folded(agent)
            is_found = part in name
            if person and part in folded(person):
                yield Hit(kind="person", name=person, market=market, agent=None)
                is_found = part == name  # the person's view has all her listings
            if is_found:
                yield Hit(kind="agent", name=agent, market=market, agent=agent)
            if item not in (agent, NOTHING) and part in folded(item):
                yield Hit(kind="item", name=item, market=market, agent=agent)
        for market in _markets_with_vacancies(tables, only):
            for run in tables.runs(market):
                if not is_in_time():
                    return
                for kind, name in _named_only_in(run.lines):
                    if part in folded(name):
                        yield Hit(kind=kind, name=name, market=market, agent=None)

    markets = market_hits(tables.market_names() if only is None else only, text)
    found["hits"] = best_hits([*markets, *_each_once(hits(), text, limit)], text, limit)
    return found


def _each_once(hits: Iterable[Hit], text: str, limit: int) -> list[Hit]:
    """The best are among them. An item that was listed more than once is no one agent's."""
    found: dict[tuple[str, str, str], Hit] = {}
    for hit in hits:
        if (first := found.setdefault(_key(hit), hit)) is not hit:
            first["agent"] = None
        if len(found) > _MOST_HELD:
            found = {_key(each): each for each in best_hits(found.values(), text, 2 * limit)}
    return [x for key, x in found.items() if key[0] != "agent" or ("person", *key[1:]) not in found]


def _key(hit: Hit) -> tuple[str, str, str]:
    return hit["kind"], hit["market"], hit["name"]


def _markets_with_vacancies(tables: Tables, only: Sequence[str] | None) -> list[str]:
    """Those that may have had any, or bookings, which only their events name."""
    sql = "SELECT name FROM markets WHERE instr(outcomes, ?)"
    if only is None:
        rows = tables.rows(sql, _COUNTED)
    else:
        rows = [row for name in only for row in tables.rows(f"{sql} AND name = ?", _COUNTED, name)]
    lost = tables.beyond_repair()
    return [name for (name,) in rows if name not in lost]


def _named_only_in(lines: str) -> Iterator[tuple[Kind, str]]:
    """The items of its vacancies, and the persons of its bookings."""
    found = filter(_names_one, lines.split("\n")) if _names_one(lines) else ()
    for event in map(json.loads, found):
        alone = {"vacancy": {"vacancies": [event]}, "book": {"bookings": [event]}}
        holds = alone.get(event["type"], event.get("holds", {}))
        yield from (("item", each["item"]) for each in holds.get("vacancies", ()))
        yield from (("person", each["person"]) for each in holds.get("bookings", ()))
