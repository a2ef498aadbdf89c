"""The ways to settle in which a log can be played, and why the others cannot."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.market.errors import Rejected, Unusable
from ohm_stream.market.events import Event, refused_fields
from ohm_stream.market.limits import LONGEST_WITH_CALENDARS
from ohm_stream.market.settings import MarketSettings, Spec
from ohm_stream.mechanisms import catalog
from ohm_stream.mechanisms.swaps.nodes import NOTHING, special_places

_LONGEST = (2, 3, 4)
_NEED_ROUNDS = "hold the rounds that bundles need"
_CUT = (
    "the log was cut, so those who had left are not counted, and the other ways take those present "
    "as arriving with the lists that they had at the cut"
)
_NOT_ALONE = refused_fields(())
_TOGETHER = catalog.SWAP_RULES["together"]


class Way(NamedTuple):
    settle: str
    spec: Spec


class Ways(NamedTuple):
    usable: list[Way]
    notes: list[str]


def ways_to_settle(logs: Sequence[MarketLog], specs: Sequence[Spec]) -> Ways:
    """`specs`, if any, are the only mechanisms, and each must suit the log."""
    settles = catalog.SETTLES if all(map(_could_be_alone, logs)) else catalog.SWAP_RULES
    if has_bundles := any(log.has_bundles for log in logs):
        settles = ("together",)
    usual = [*_usual_specs(logs)]
    obstacles = {str(spec): obstacle(logs, spec) for spec in specs or usual}
    ways = [
        Way(settle, spec)
        for settle in settles
        for spec in specs or usual
        if suits(settle, spec) and not obstacles[str(spec)]
        # Alone, the table of mechanisms has the others.
        if specs or settle != catalog.ALONE or spec.name == catalog.DEFAULT
    ]
    for spec in specs:
        if all(spec != each for _, each in ways):
            able = " or ".join(str(each) for each in usual if not obstacle(logs, each))
            why = f", since it cannot {reason}" if (reason := obstacles[str(spec)]) else ""
            message = f"--mechanism: {spec.in_short} cannot settle this log together{why}"
            raise Unusable(f"{message}: use {able}")
    left_out: dict[str, list[str]] = {}
    for name, reason in obstacles.items():
        if reason:
            left_out.setdefault(reason, []).append(name)
    notes = [f"left out, as unable to {why}: {', '.join(names)}" for why, names in left_out.items()]
    if has_bundles:
        notes.append(f"left out, as unable to {_NEED_ROUNDS}: at-once")
    if any(log.has_rounds for log in logs):
        notes.append("the log's rounds are solved anew for each other way that can hold them")
        notes += ["at-once and ttc-chain are played without them"] * (not has_bundles)
    if any(log.start for log in logs):
        notes.append(_CUT)
    return Ways(ways, notes)


def suits(settle: str, spec: Spec) -> bool:
    try:
        MarketSettings((spec,)).settling(settle)
    except Rejected:
        return False
    return True


def _usual_specs(logs: Sequence[MarketLog]) -> Iterator[Spec]:
    own = filter(None, (each.settings.longest for each in logs))
    for name in _TOGETHER:
        yield Spec(name, {})
        if name == "sd-safe":
            yield from (Spec(name, {"longest": n}) for n in sorted({*_LONGEST, *own}, reverse=True))


def obstacle(logs: Sequence[MarketLog], spec: Spec) -> str | None:
    """What it cannot do, of all that the logs ask. To drop that would count forbidden trades."""
    is_short = spec.bounds_swaps and spec.settings["longest"] <= LONGEST_WITH_CALENDARS
    if not is_short and any(log.settings.calendars for log in logs):
        return "check swaps against people's calendars"
    if spec.name != "sd-safe" and any(log.settings.waitlist for log in logs):
        return "keep a waitlist"
    if spec.name == "ttc-chain" and any(log.has_bundles for log in logs):
        return _NEED_ROUNDS
    if spec.name == "ttc-chain" and any(map(_has_groups, logs)):
        return "handle lists with groups"
    return None


def _has_groups(log: MarketLog) -> bool:
    """That its own rules accept."""
    rejects_them = log.settings.is_alone or log.settings.asks_everyone
    return not rejects_them and any(event.get("groups") for event in log.all_events())


def _could_be_alone(log: MarketLog) -> bool:
    def is_plain(event: Event) -> bool:
        return not (
            "type" in _NOT_ALONE[event["type"]]
            or event.get("item") == NOTHING
            or event.keys() & _NOT_ALONE["arrival"]
            or special_places(event.get("ranking", ()))
        )

    settings = log.settings
    asks_for_more = settings.copies or settings.board_rules()
    return settings.is_alone or (not asks_for_more and all(is_plain(e) for _, e in log.events))
