"""A journal's events as a log that replays to the stored decisions, and may be sent again.

Some events came without an id, and nothing else tells their repeats. So an export names each by its
place in its market and by its bytes. Exports are kept, so this must never change.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from hashlib import blake2b

from ohm_stream.engine.history import OnDamage, Steady, history, replayable_runs
from ohm_stream.journal.commit import Run
from ohm_stream.journal.tables import Tables
from ohm_stream.market.events import lacks_id, may_lack_id

_PREFIX = "event-"
_ID = re.compile(rf"{_PREFIX}([0-9]{{1,15}})-[0-9a-f]{{16}}")


def exported_runs(
    tables: Tables,
    market: str | None = None,
    on_damage: OnDamage | None = None,
    steady: Steady = nullcontext,
) -> Iterator[Run]:
    """Sending any part of them to the service again changes nothing."""
    return replayable_runs(tables, market, on_damage, _with_ids, steady)


def _with_ids(run: Run) -> Run:
    if not may_lack_id(run.lines):
        return run
    lines = run.lines.split("\n")
    for place, line in enumerate(lines):
        if may_lack_id(line):
            with suppress(ValueError, AttributeError):  # it was damaged before it had a checksum
                if lacks_id(json.loads(line)):
                    lines[place] = f'{line[:-1]},"id":"{_id_of(run.number + place, line)}"}}'
    return run._replace(lines="\n".join(lines))


def stored_under(tables: Tables, market: str, events: int, ids: Iterable[str]) -> Iterator[str]:
    """Those of `ids` that an export gives to one of the market's first `events`."""
    found = (_ID.fullmatch(each) for each in ids if each.startswith(_PREFIX))
    first, lines = 0, list[str]()
    for number, each in sorted((int(match[1]), match[0]) for match in found if match):
        if first + len(lines) <= number < events:
            _, first, text = next(history(tables, market).stored_runs(number), (market, 0, ""))
            lines = text.split("\n")[:-1]
        if first <= number < min(events, first + len(lines)) and each == _id_of(
            number, lines[number - first]
        ):
            yield each


def _id_of(number: int, line: str) -> str:
    return f"{_PREFIX}{number}-{blake2b(line.encode(), digest_size=8).hexdigest()}"
