"""How many more people would trade if the market held rounds."""

from collections import Counter
from collections.abc import Iterator, Sequence
from heapq import merge
from operator import itemgetter
from typing import Any, NamedTuple

from ohm_stream.analysis.compare.by_mechanism import Progress, rounded_us
from ohm_stream.analysis.compare.changed_logs import Act, acts_of, settings_for
from ohm_stream.analysis.compare.ways import Way, suits
from ohm_stream.analysis.compare.what_if import Trial
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings, Spec
from ohm_stream.market.times import LAST_US, SECOND_US, format_time
from ohm_stream.mechanisms import catalog

_ROUNDS_A_STAY = 10
# One round is tried only for a moment at which this share of the agents leave.
_COMMON_SHARE = 0.1
# The agents that one row's rounds may hold, summed over the rounds, unasked and with --what-if.
MOST_SOLVED, MOST_SOLVED_IF_ASKED = 3_000, 30_000
_MOST_IN_ONE = 0.2  # of those
_MAY_FOLLOW = ("departure", "tick")

Row = dict[str, Any]


class _Stay(NamedTuple):
    came_us: int
    end_us: int  # `LAST_US` if she stays until the close
    is_foreseen: bool  # she left by an event, and had given no deadline


class _Plan(NamedTuple):
    """The same acts without rounds and with them."""

    plain: list[Act]
    with_rounds: list[Act]
    about: Row


def gains_of_rounds(
    markets: Sequence[MarketLog],
    specs: Sequence[Spec],
    is_asked: bool,
    notes: list[str],
    progress: Progress | None = None,
) -> list[Row]:
    """A row for each market, mechanism and timetable. The log's own rounds are taken out."""
    rows: list[Row] = []
    most = (MOST_SOLVED_IF_ASKED if is_asked else MOST_SOLVED) // len(markets)
    skipped = False
    for done, market in enumerate(markets):
        acts = [act for act in acts_of(market) if act.event["type"] != "round"]
        stays = _stays(acts)
        plans = [*_regular(acts, stays, most), *_single(acts, stays, most)]
        skipped |= None in plans
        for settings in _settings(market.settings, specs):
            for plan in filter(None, plans):
                if progress:
                    progress("rounds", done, len(markets))
                trial = Trial(market.market, settings, plan.plain)
                before = trial.as_it_is.trades
                trades = trial.play([event for _, event in plan.with_rounds]).trades
                way = {"market": market.market, "settle": settings.settle}
                way["spec"] = str(settings.mechanisms[0])
                counts = {"trades_before": before, "trades": trades, "more": trades - before}
                rows.append(plan.about | way | counts)
    if skipped:
        cure = "`solve` holds one round of any size" if is_asked else "--what-if allows more"
        notes.append(f"some rounds are left out, as too slow here: {cure}")
    return rows


def _settings(own: MarketSettings, specs: Sequence[Spec]) -> list[MarketSettings]:
    """Under `sd-safe`, if the market's own mechanism has no rounds."""
    for choice in specs or own.mechanisms[:1], () if specs else [Spec(catalog.DEFAULT, {})]:
        ways = (settings_for(own, Way("together", x)) for x in choice if suits("together", x))
        if able := [each for each in ways if each.has_rounds]:
            return able
    return []


def _stays(acts: Sequence[Act]) -> dict[str, _Stay]:
    """As long as each would stay if she found no swap."""
    stays: dict[str, _Stay] = {}
    declared: set[str] = set()
    for at_us, event in acts:
        name, kind = event.get("agent", ""), event["type"]
        if kind == "arrival":
            stays[name] = _Stay(at_us, event.get("expires_at", LAST_US), False)
        if (stay := stays.get(name)) is None or stay.end_us < at_us:
            continue
        if "departs_at" in event:
            stays[name] = stay._replace(end_us=max(at_us, event["departs_at"]))
            declared.add(name)
        elif kind in ("departure", "withdraw"):
            stays[name] = _Stay(stay.came_us, at_us, kind == "departure" and name not in declared)
    return stays


def _regular(acts: list[Act], stays: dict[str, _Stay], most: int) -> Iterator[_Plan | None]:
    """Of a long log, it takes the first agents, as many as it may solve for."""
    lengths = [x.end_us - x.came_us for x in stays.values() if x.end_us < LAST_US]
    tenth_s = sum(lengths) // max(1, len(lengths)) // _ROUNDS_A_STAY // SECOND_US
    if not tenth_s:
        return
    every_us = rounded_us(tenth_s)
    first = dict([*stays.items()][: most // _ROUNDS_A_STAY])
    # A round that nobody is due in would make no swap.
    times = sorted(
        {(x.end_us - 1) // every_us * every_us for x in first.values() if x.end_us < LAST_US}
    )
    if len(times) < 2:
        return
    last_us = max(x.end_us if x.end_us < LAST_US else x.came_us for x in first.values())
    is_whole = len(first) == len(stays)
    plain = []
    for at_us, event in acts:
        if (stay := first.get(event.get("agent", ""))) and stay.is_foreseen and "ranking" in event:
            event = event | Event(departs_at=max(at_us, stay.end_us))
        if (stay or "agent" not in event) and (is_whole or at_us <= last_us):
            plain.append(Act(at_us, event))
    rounds = [_round(at_us, until=at_us + every_us) for at_us in times]
    with_rounds = [*merge(plain, rounds, key=itemgetter(0))]
    if any(x.end_us == LAST_US for x in first.values()):
        with_rounds.append(_round(with_rounds[-1].at_us))
    about = {"change": "regular_rounds", "every_s": every_us // SECOND_US, "agents": len(first)}
    about |= {"agents_in_log": len(stays), "foreseen": sum(x.is_foreseen for x in first.values())}
    yield _Plan(plain, with_rounds, about)


def _single(acts: list[Act], stays: dict[str, _Stay], most: int) -> Iterator[_Plan | None]:
    """Just before the moment at which the most leave, which may be the close."""
    for end_us, count in Counter(x.end_us for x in stays.values()).most_common(1):
        if count < max(2, _COMMON_SHARE * len(stays)):
            return
        if sum(x.came_us <= end_us <= x.end_us for x in stays.values()) > most * _MOST_IN_ONE:
            yield None
            return
        place = sum(at_us <= end_us for at_us, _ in acts)
        while acts[place - 1].at_us == end_us and acts[place - 1].event["type"] in _MAY_FOLLOW:
            place -= 1
        held = _round(end_us if end_us < LAST_US else acts[-1].at_us)
        about = {"change": "one_round", "agents": len(stays), "agents_in_log": len(stays)}
        about |= {"foreseen": 0, "at": format_time(end_us) if end_us < LAST_US else None}
        yield _Plan(acts, [*acts[:place], held, *acts[place:]], about)


def _round(at_us: int, **fields: Any) -> Act:
    """It has no `id`, which one of the log's might repeat."""
    return Act(at_us, Event(type="round", at=at_us, **fields))  # type: ignore[typeddict-item]
