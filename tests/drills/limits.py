"""`make limits-drill`: pushes every pair of limits at once, and weighs each step that follows.

A case is a crowd, and one agent whose event is as large as a message may be. Each step runs in a
process of its own, and may take a second of its time and 100 MB, or be refused within those.
"""

import argparse
import json
import os
import resource
import signal
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

from ohm_stream import Market, Rejected, Unusable, explain
from ohm_stream.market import limits
from ohm_stream.market.decoding import codec
from tests.support.markets import arrival, departure
from tests.support.probes import memory_mb

MOST_S, MOST_MB = 1, 100
_GIVE_UP_S, _GIVE_UP_BYTES = 8, 3 << 30
SETTINGS = {
    "alone": {"mechanism": "sd-safe"},
    "together": {"settle": "together"},
    "longest": {"settle": "together", "mechanism": "sd-safe:longest=3"},
    "max-trades": {"settle": "together", "mechanism": "max-trades"},
    "at-once": {"settle": "at-once"},
}
_SHADOWS = ["sd-departure", "sd-arrival", "sd-dynamic", "ttc-excluded", "ttc-chain", "max-trades"]
_TAGS_IN_ALL = 5000


@dataclass(frozen=True)
class Case:
    present: int = 100
    tags: int = 1  # of each item
    tags_in_all: int = 1
    name: str = ""  # what each name is padded with
    ranking: str = "short"
    groups: str = "none"
    meta: int = 0
    listings: int = 0  # that her person has already
    vacancies: bool = False
    copies: bool = False
    shadows: bool = False
    windows: bool = False
    repeats: int = 1  # of a small event, in one message


# Those that set the same field are never paired.
STRETCHES = {
    "present": {"present": 2000},
    "shared tags": {"tags": limits.TAGS, "tags_in_all": limits.TAGS},
    "many tags": {"tags": limits.TAGS, "tags_in_all": _TAGS_IN_ALL},
    "long names": {"name": "n" * 240},
    "accents": {"name": "\u0301\u0316" * 120},
    **{
        f"ranking of {kind}": {"ranking": kind}
        for kind in ("items", "tags", "one tag", "strikes first", "strikes in turn")
    },
    **{f"groups {kind}": {"groups": kind} for kind in ("many", "long", "deep", "meshed", "few")},
    "meta": {"meta": limits.META_BYTES - 2},
    "her listings": {"listings": 300},
    "vacancies": {"vacancies": True},
    "copies": {"copies": True},
    "shadows": {"shadows": True},
    "windows": {"windows": True},
    "a full message": {"repeats": limits.MESSAGE_EVENTS},
}


def _wishes(case, version, scale):
    """`scale` shrinks them until they fit in a message."""
    most, pad = int(limits.RANKING_ENTRIES * scale), case.name

    def tag(n):
        return f"tag:{n % case.tags_in_all}{pad}"

    ranking = {
        "short": [tag(0)],
        "items": [f"i{n}{pad}" for n in range(most)],
        "tags": [f"tag:{n}{pad}" for n in range(most)],
        "one tag": [tag(0)] * most,
        "strikes first": [
            *(f"not:x{n}{pad}" for n in range(most // 2)),
            *map(tag, range(most // 2)),
        ],
        "strikes in turn": [e for n in range(most // 2) for e in (f"not:i{n}{pad}", tag(n))],
    }[case.ranking]
    count = int(limits.GROUPS * scale)
    each = limits.GROUP_ENTRIES // limits.GROUPS
    groups = {
        "none": lambda: {},
        "few": lambda: {n: [tag(n), f"v{version}"] for n in range(10)},
        "many": lambda: {n: [tag(n), f"v{version}"] for n in range(count)},
        "long": lambda: {n: [*map(tag, range(most - 1)), f"v{version}"] for n in range(20)},
        "deep": lambda: {
            n: [f"one:{n + 1}"] * ((n + 1) % (limits.GROUP_DEPTH - 1) > 0 and n + 1 < count)
            + [tag(n), f"v{version}"]
            for n in range(count)
        },
        "meshed": lambda: {
            n: [*(f"one:{(n * 31 + k) % count}" for k in range(each - 2)), tag(n), f"v{version}"]
            for n in range(count)
        },
    }[case.groups]()
    named = [f"one:{name}" for name in groups]
    wishes = {"ranking": [*named, *ranking][: limits.RANKING_ENTRIES]}
    return wishes | ({"groups": groups} if groups else {})


def _encoded(value):
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()


def _fitting(case, event, version):
    scale = 1
    while len(raw := _encoded(event | _wishes(case, version, scale))) > limits.MESSAGE_BYTES:
        scale *= 0.9
    return raw


def story(case, setting):
    """The market's settings, the events before hers, and each step's message. None if moot."""
    opening, is_alone = dict(SETTINGS[setting]), setting == "alone"
    is_for_swaps = case.groups != "none" or case.listings or case.vacancies or case.copies
    if (is_for_swaps or "strikes" in case.ranking) if is_alone else (case.shadows or case.windows):
        return None
    windows = [[2 * n, 2 * n + 1] for n in range(limits.WINDOWS)]
    shadows = (
        _SHADOWS * case.shadows + [{"name": "ttc-scheduled", "windows": windows}] * case.windows
    )
    opening |= {"shadows": shadows} if is_alone else {"copies": case.copies}
    pad, meta = case.name, {"meta": "m" * case.meta} if case.meta else {}
    crowd = []
    for n in range(case.present):
        item = f"i{n % 5 if case.copies else n}{pad}"
        tags = [f"{(n * case.tags + k) % case.tags_in_all}{pad}" for k in range(case.tags)]
        # Each waits for the one before, so that a search goes far and fails.
        crowd.append(arrival(f"a{n}{pad}", [f"i{n - 1}{pad}"], item=item, tags=tags, **meta))
        if case.vacancies:
            crowd.append({"type": "vacancy", "item": f"free{n}", "id": n, "tags": ["free"]})
    crowd.append(arrival("fan", ["hers"], item="fans"))
    person = {} if is_alone else {"person": "her"}
    small = replace(case, ranking="short", groups="few" if case.groups != "none" else "none")
    for n in range(case.listings):
        crowd.append(arrival(f"her{n}", tags=[f"0{pad}"], **person) | _wishes(small, n, 1))
    hers = arrival("her", item="hers", **person, **meta)
    steps = {
        "arrival": _fitting(case, hers, "first"),
        "rerank": _fitting(case, {"type": "rerank", "agent": "her"}, "second"),
    }
    if case.repeats > 1:
        for name, event in {
            "opens": {"type": "open"},
            "other opens": {"type": "open", "shadows": ["ttc-threshold:after=1"]},
            "reranks": {"type": "rerank", "agent": "fan", "ranking": ["hers"]},
            "arrivals": arrival("fan", ["hers"], item="fans"),
        }.items():
            steps[name] = _encoded([event] * case.repeats)
    steps["departure"] = _encoded(departure("her"))
    return opening, [*map(_encoded, crowd)], steps


def _weigh(work):
    """In a fork, so that `work` changes nothing here. Its seconds and its megabytes."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            resource.setrlimit(resource.RLIMIT_AS, (_GIVE_UP_BYTES,) * 2)
            signal.setitimer(signal.ITIMER_PROF, _GIVE_UP_S)
            Path("/proc/self/clear_refs").write_text("5")  # the peak so far
            before, began = memory_mb(os.getpid()), time.process_time()
            with suppress(Rejected, Unusable):
                work()
            took = time.process_time() - began, memory_mb(os.getpid(), "VmHWM") - before
            os.write(writer, json.dumps(took).encode())
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader, "rb") as answer:
        text = answer.read()
    os.waitpid(child, 0)
    return json.loads(text) if text else (float("inf"), float("inf"))


def _send(market, message):
    for event in codec.decode_message(message, "default"):
        if not isinstance(event, Rejected):
            with suppress(Rejected):
                market._apply(event)


def weights(opening, crowd, steps):
    """Each step with what it took. An explanation also replays the log, which is not counted."""
    market = Market(**{"mechanism": "sd-safe"} | opening)
    log = [_encoded({"type": "open", **opening}), *crowd]
    for event in crowd:
        market.apply(event)
    for name, message in steps.items():
        if name == "departure":
            yield "preview", _weigh(lambda: market.preview("her"))
        yield name, (took := _weigh(lambda message=message: _send(market, message)))
        if took[0] > _GIVE_UP_S:
            return
        _send(market, message)
        log += [message] * message.startswith(b"{")
    log.append(_encoded(departure("fan")))
    whole, replay = (
        _weigh(lambda who=who: explain(log, who, on_rejected=id)) for who in ("her", "fan")
    )
    yield (
        "explanation",
        whole if whole[0] > _GIVE_UP_S else [a - b for a, b in zip(whole, replay, strict=True)],
    )


def cases():
    for (first, one), (second, other) in combinations(STRETCHES.items(), 2):
        if not one.keys() & other.keys():
            yield f"{first} and {second}", Case(**one, **other)
    # One limit alone needs a crowd to be costly, so the widest of those are tried with each shape.
    for name, shape in STRETCHES.items():
        for tags in ("shared tags", "many tags") if name.startswith(("ranking", "groups")) else ():
            yield f"present, {tags} and {name}", Case(present=2000, **STRETCHES[tags], **shape)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", default="", help="a part of the cases' names")
    parser.add_argument("--part", default="0/1", help="such as 1/2, for every second case")
    options = parser.parse_args()
    part, parts = map(int, options.part.split("/"))
    explain([arrival("a")], "a")  # so that no step pays for imports
    count, misses, worst = 0, 0, (0, 0)
    for title, case in [*cases()][part::parts]:
        for setting in SETTINGS:
            if options.only in f"{title}, {setting}" and (told := story(case, setting)):
                for step, (seconds, megabytes) in weights(*told):
                    count, worst = count + 1, (max(worst[0], seconds), max(worst[1], megabytes))
                    if seconds > MOST_S or megabytes > MOST_MB:
                        misses += 1
                        print(f"{title}, {setting}, {step}: {seconds:.1f} s, {megabytes:.0f} MB")
    print(f"{count:,} steps, {misses} over: at most {worst[0]:.2f} s and {worst[1]:.0f} MB")
    sys.exit(bool(misses))
