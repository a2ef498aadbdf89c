"""A board that goes on for ever, as messages that cost next to nothing to make.

Each *watch* of six hours is the same 100 events, with new names, times and proposal numbers. They
use every kind of thing that a board remembers, and none is rejected.
"""

import json
import re
from functools import cache

EVENTS_A_WATCH, WATCH_S = 100, 6 * 3600
_TEAMS, _HOUR_S, _START_S = 5, 3600, 1_800_000_000
EVENTS_A_PROPOSAL = EVENTS_A_WATCH // _TEAMS
# In the pattern, a time counts from its watch's start, and a proposal from its watch's first.
_TIME, _PROPOSAL = "time+{}".format, "proposal+{}".format


def opening(keep=None):
    rules = {"confirm_within": "1h", "calendars": True, "gap": "1h"} | (
        {"keep": keep} if keep else {}
    )
    settings = {"settle": "at-once", "mechanism": "sd-safe:longest=3", "clock": "event"}
    return {"type": "open", "at": _START_S, **settings, **rules}


def watch(number, later_s=0):
    """A message, as bytes. Those of one board must all have the same `later_s`."""
    pattern, places = _pattern()
    starts = {"time": _START_S + later_s + number * WATCH_S, "proposal": number * _TEAMS}
    text = pattern % tuple(starts[kind] + offset for kind, offset in places)
    return text.replace("#", f"{number:06}").encode()


@cache
def _pattern():
    events = [event for team in range(_TEAMS) for event in _team(team)]
    assert len(events) == EVENTS_A_WATCH
    text, place = json.dumps(events, separators=(",", ":")), r'"(time|proposal)\+(\d+)"'
    return re.sub(place, "%d", text), [(kind, int(n)) for kind, n in re.findall(place, text)]


def _team(team):
    """Ana and Ben are proposed a swap, which is confirmed, declined or left to lapse.

    Cleo keeps changing her mind, and then withdraws.
    """
    now_s = team * WATCH_S // _TEAMS

    def name(text):
        return f"{text}-#-{team}"

    def event(kind, **fields):
        return {"type": kind, "at": _TIME(now_s), **fields}

    def shift(person, item, hours):
        slot = [_TIME(now_s + hours * _HOUR_S), _TIME(now_s + (hours + 8) * _HOUR_S)]
        return {"person": name(person), "item": name(item), "slots": [slot]}

    def offer(person, item, hours, **wishes):
        held, until = shift(person, item, hours), _TIME(now_s + 12 * _HOUR_S)
        return event("arrival", agent=name(f"{person}-{item}"), departs_at=until, **held, **wishes)

    either = {"ranking": [f"one:{name('off')}"], "groups": {name("off"): [name("late"), "sun"]}}
    answer = {"proposal": _PROPOSAL(team + 1)}
    return [
        event("book", id=name("roster"), **shift("ana", "night", 60)),
        offer("ana", "early", 12, **either),
        offer("ben", "late", 24, ranking=["sat"]),
        event("rerank", id=name("second-thought"), agent=name("ben-late"), ranking=[name("early")]),
        [event("confirm", **answer), event("decline", **answer), event("tick")][team % 3],
        offer("cleo", "day", 36, ranking=["sat", "sun"]),
        *(event("rerank", agent=name("cleo-day"), ranking=[f"week-{n}"]) for n in range(12)),
        event("vacancy", id=name("gap"), item=name("open"), expires_at=_TIME(now_s + _HOUR_S)),
        event("withdraw", agent=name("cleo-day")),
    ]
