"""Ids for the stored reranks and ticks that came without one.

Nothing else tells their repeats, so an export names each by its place in its market and by its
bytes. Exports are kept, so this must never change.
"""

import json
import re
from collections.abc import Iterable, Iterator
from hashlib import blake2b

from ohm_stream.journal.commit import Run
from ohm_stream.journal.tables import Tables
from ohm_stream.market.events import TYPES_THAT_NEED_IDS, lacks_id

_PREFIX = "event-"
_ID = re.compile(rf"{_PREFIX}([0-9]{{1,15}})-[0-9a-f]{{16}}")
_may_need_one = re.compile(rf'"type":"(?:{"|".join(TYPES_THAT_NEED_IDS)})"').search


def with_ids(run: Run) -> Run:
    if not _may_need_one(run.lines):
        return run
    lines = run.lines.split("\n")
    for place, line in enumerate(lines):
        if _may_need_one(line) and lacks_id(json.loads(line)):
            lines[place] = f'{line[:-1]},"id":"{_id_of(run.number + place, line)}"}}'
    return run._replace(lines="\n".join(lines))


def stored_under(tables: Tables, market: str, events: int, ids: Iterable[str]) -> Iterator[str]:
    """Those of `ids` that an export gives to one of the market's first `events`."""
    found = (_ID.fullmatch(each) for each in ids if each.startswith(_PREFIX))
    first, lines = 0, list[str]()
    for number, each in sorted((int(match[1]), match[0]) for match in found if match):
        if first + len(lines) <= number < events:
            _, first, text = next(tables.runs(market, number))
            lines = text.split("\n")[:-1]
        if number < events and each == _id_of(number, lines[number - first]):
            yield each


def _id_of(number: int, line: str) -> str:
    return f"{_PREFIX}{number}-{blake2b(line.encode(), digest_size=8).hexdigest()}"
