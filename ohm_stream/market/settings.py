"""A market's settings: which mechanism binds, which shadow it, its clock, and how it settles."""

import json
import re
from collections.abc import Callable, Sequence
from itertools import compress, pairwise
from typing import Any, NamedTuple

from ohm_stream.market import limits, times
from ohm_stream.market.errors import Rejected, quoted, suggestion
from ohm_stream.market.events import SETTING_FOR, Event
from ohm_stream.mechanisms import catalog
from ohm_stream.mechanisms.protocols import Mechanism
from ohm_stream.mechanisms.swaps.at_once import AtOnce
from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.rule import SwapRule
from ohm_stream.mechanisms.swaps.waitlist import Waitlist


def _parse_time(value: Any) -> int:
    try:
        return times.parse_time("" if isinstance(value, bool) else value)
    except ValueError:
        raise ValueError(times.TIME_FORMS) from None


def _parse_windows(value: Any) -> list[tuple[int, int]]:
    if isinstance(value, str):
        value = [window.split("/") for window in value.split(";")]
    wanted = f"1 to {limits.WINDOWS:,} [start, end] pairs of times that do not overlap"
    try:
        windows = sorted((_parse_time(start), _parse_time(end)) for start, end in value)
    except (TypeError, ValueError):
        raise ValueError(wanted) from None
    overlap = any(first[1] > second[0] for first, second in pairwise(windows))
    if overlap or any(a >= b for a, b in windows) or not 0 < len(windows) <= limits.WINDOWS:
        raise ValueError(wanted)
    return windows


def _parse_longest(value: Any) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", str(value)) or not int(value):
        raise ValueError("a whole number from 1: the most agents in one swap")
    return min(int(value), limits.AGENTS_PRESENT)


_SETTLE_TOGETHER = 'set settle to "together" or "at-once", or leave it out'
# How each built-in setting is read, and how it is written back.
_SETTINGS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "longest": (_parse_longest, int),
    "every": (times.parse_duration, times.format_duration),
    "origin": (_parse_time, times.format_time),
    "after": (_parse_time, times.format_time),
    "windows": (_parse_windows, lambda windows: [[*map(times.format_time, w)] for w in windows]),
}
# The sets of settings that a built-in mechanism accepts, where it takes any.
_FORMS: dict[str, list[set[str]]] = {
    "sd-safe": [set(), {"longest"}],
    "ttc-scheduled": [{"every"}, {"every", "origin"}, {"windows"}],
    "ttc-threshold": [{"after"}],
}


class Spec(NamedTuple):
    """A mechanism with its settings, spelt one way only, so that equal specs compare equal."""

    name: str
    settings: dict[str, Any]

    def __str__(self) -> str:
        def text(value: Any) -> str:
            return ";".join(map("/".join, value)) if isinstance(value, list) else str(value)

        built_in = self.name in catalog.BUILT_IN
        pairs = [f"{k}={text(v) if built_in else v}" for k, v in self.settings.items()]
        return f"{self.name}:{','.join(pairs)}" if pairs else self.name

    @property
    def in_short(self) -> str:
        """For a message, of which there may be one for each of 10,000 events."""
        has_many = self.name in _FORMS and len(self.settings.get("windows", ())) > 10
        return f"{self.name} with its windows" if has_many else str(self)[:1000]

    @property
    def needs_deadlines(self) -> bool:
        return self.name in catalog.BUILT_IN and catalog.BUILT_IN[self.name].needs_deadlines

    @property
    def bounds_swaps(self) -> bool:
        return self.name == "sd-safe" and bool(self.settings)

    def to_json(self) -> Any:
        if "name" in self.settings:  # an object has no room for a setting of that name
            return str(self)
        return {"name": self.name, **self.settings} if self.settings else self.name

    def build(self) -> Mechanism:
        if self.name in catalog.BUILT_IN:
            parsed = {key: _SETTINGS[key][0](value) for key, value in self.settings.items()}
            return catalog.BUILT_IN[self.name].build(**parsed)
        try:
            return catalog.installed()[self.name].build(**self.settings)
        except (ImportError, TypeError, ValueError) as error:
            raise _invalid(f"{self.name} could not be set up: {error}") from error


def _invalid(message: str) -> Rejected:
    return Rejected("invalid_mechanism", f"mechanism: {message}")


def _not_alone(field: str) -> Rejected:
    return Rejected("unknown_field", f"{field}: not where each settles alone: {_SETTLE_TOGETHER}")


def parse_spec(value: str | dict[str, Any]) -> Spec:
    """From `ttc-scheduled:every=1h` or `{"name": "ttc-scheduled", "every": 3600}`."""
    if isinstance(value, str):
        name, _, rest = value.partition(":")
        pairs = [part.partition("=") for part in rest.split(",") if part.strip()]
        settings: dict[str, Any] = {key.strip(): text.strip() for key, _, text in pairs}
    else:
        settings = dict(value)
        name = str(settings.pop("name", ""))
    name = name.strip().lower()
    # The name becomes part of a topic.
    if not re.fullmatch(r"[a-z0-9_-]{1,64}", name) or (entry := catalog.find(name)) is None:
        raise _invalid(f"{quoted(name)} is unknown: {suggestion(name, catalog.installed())}")
    if name not in catalog.BUILT_IN:
        return Spec(name, settings)
    forms = _FORMS.get(name, [set()])
    if set(settings) not in forms:
        wanted = ", or ".join(" and ".join(sorted(form)) or "no settings" for form in forms)
        usage = f"{name}:longest=3" if name == "sd-safe" else entry.usage
        raise _invalid(f"{name} takes {wanted}: write it as {usage}")
    canonical = {}
    for key in sorted(settings):
        parse, write = _SETTINGS[key]
        try:
            canonical[key] = write(parse(settings[key]))
        except ValueError as error:
            raise _invalid(f"{name}: `{key}` must be {error}") from None
    if canonical.get("origin") == times.format_time(0):
        del canonical["origin"]
    return Spec(name, canonical)


def _duration(field: str, value: object, parse: Callable[[object], int]) -> int:
    try:
        return parse(value)
    except ValueError as error:
        raise Rejected("invalid_event", f"{field}: it must be {error}") from None


def parse_max_jump(value: object) -> int | None:
    return None if value is None else _duration("max_jump", value, times.parse_duration)


class MarketSettings(NamedTuple):
    """`mechanisms[0]` binds, and the rest are its shadows."""

    mechanisms: tuple[Spec, ...] = (Spec(catalog.DEFAULT, {}),)
    clock: str = "wall"
    max_jump_us: int | None = None
    settle: str = catalog.ALONE
    copies: bool = False
    waitlist: bool = False
    confirm_within_us: int | None = None
    calendars: bool = False
    gap_us: int = 0
    keep_us: int | None = None

    @property
    def is_alone(self) -> bool:
        return self.settle == catalog.ALONE

    @property
    def is_at_once(self) -> bool:
        return self.settle == catalog.AT_ONCE

    @property
    def has_proposals(self) -> bool:
        return self.confirm_within_us is not None

    @property
    def asks_everyone(self) -> bool:
        """Whether it is `ttc-chain`, together, which has its own order and no groups."""
        return not self.is_alone and self.mechanisms[0].name == "ttc-chain"

    @property
    def has_rounds(self) -> bool:
        return not (self.is_alone or self.is_at_once or self.asks_everyone)

    @property
    def is_board(self) -> bool:
        """Whether it has a waitlist, proposals or calendars, or is `ttc-chain`, together."""
        return bool(self.board_rules()) or self.asks_everyone

    @property
    def features(self) -> tuple[str, ...]:
        """The keys of `SETTING_FOR` that it has."""
        has = not self.is_alone, self.has_proposals, self.calendars, self.has_rounds
        return tuple(compress(SETTING_FOR, has))

    @property
    def longest(self) -> int | None:
        binding = self.mechanisms[0]
        return int(binding.settings["longest"]) if binding.bounds_swaps else None

    @property
    def longest_chain(self) -> int | None:
        """In a round. Without proposals it could be several swaps, each freeing the next item."""
        return self.longest if self.has_proposals else None

    def swap_rule(self, board: Board) -> SwapRule:
        name, settings = self.mechanisms[0]
        if not self.waitlist:
            return catalog.SWAP_RULES[self.settle][name](board, **settings)
        if self.is_at_once:
            return AtOnce(board, self.longest, waitlist=True)
        return Waitlist(board, self.longest)

    def settling(self, settle: str, copies: bool = False) -> "MarketSettings":
        """These settings with that way to settle. Raises `Rejected` if they do not suit it."""
        if settle not in catalog.SETTLES:
            cure = suggestion(str(settle), catalog.SETTLES)
            raise Rejected("invalid_event", f"settle: {quoted(settle)} is unknown: {cure}")
        binding, *shadows = self.mechanisms
        if settle == catalog.ALONE:
            if any(spec.bounds_swaps for spec in self.mechanisms):
                raise _invalid(f"`longest` is for swaps that settle together: {_SETTLE_TOGETHER}")
            if copies:
                raise _not_alone("copies")
        elif binding.name not in (able := catalog.SWAP_RULES[settle]):
            raise _invalid(f"{binding.name} cannot settle {settle}: use {' or '.join(able)}")
        elif shadows:
            raise Rejected(
                "invalid_mechanism",
                f"shadows: a market that settles {settle} has none, since its mechanism decides "
                "who is present: leave them out, and run `compare` on its log",
            )
        self._check_board_rules(settle)
        return self._replace(settle=settle, copies=copies)

    def with_board_rules(self, opening: Event) -> "MarketSettings":
        """With what `opening` says of a waitlist, proposals and calendars. `settling` checks it."""
        within_us, calendars = self.confirm_within_us, opening.get("calendars", self.calendars)
        if "confirm_within" in opening:
            within_us = _duration("confirm_within", opening["confirm_within"], times.parse_duration)
        gap_us = self.gap_us if calendars else 0
        if "gap" in opening:
            gap_us = _duration("gap", opening["gap"], times.parse_gap)
            if gap_us and not calendars:
                message = 'gap: only calendars have one: add "calendars":true, or leave it out'
                raise Rejected("invalid_event", message)
        waitlist = opening.get("waitlist", self.waitlist)
        return self._replace(
            waitlist=waitlist, confirm_within_us=within_us, calendars=calendars, gap_us=gap_us
        )

    def board_rules(self) -> Event:
        """The fields of an `open` that ask for a waitlist, proposals or calendars."""
        fields = Event()
        if self.waitlist:
            fields["waitlist"] = True
        if self.confirm_within_us:
            fields["confirm_within"] = times.format_duration(self.confirm_within_us)
        if self.calendars:
            fields["calendars"] = True
            fields["gap"] = times.format_duration(self.gap_us) if self.gap_us else "0s"
        return fields

    def _check_board_rules(self, settle: str) -> None:
        binding = self.mechanisms[0]
        for field in self.board_rules():
            if settle == catalog.ALONE:
                raise _not_alone(field)
            if binding.name != "sd-safe":
                raise _invalid(
                    f"{binding.name} cannot have `{field}`: use sd-safe, or leave it out"
                )
        if self.calendars and not 0 < (self.longest or 0) <= limits.LONGEST_WITH_CALENDARS:
            most = limits.LONGEST_WITH_CALENDARS
            raise _invalid(f"`calendars` needs swaps of at most {most}: use sd-safe:longest=3")

    @classmethod
    def of(
        cls, mechanisms: Sequence[Any], clock: str = "wall", max_jump: object = None
    ) -> "MarketSettings":
        given = mechanisms or [catalog.DEFAULT]
        specs = tuple(each if isinstance(each, Spec) else parse_spec(each) for each in given)
        if len({spec.name for spec in specs}) < len(specs):
            raise _invalid("one is named twice, so its decisions could not be told apart: drop one")
        if len(specs) > limits.SHADOWS + 1:
            raise _invalid(f"over {limits.SHADOWS} shadows: drop some")
        return cls(specs, clock, parse_max_jump(max_jump))

    @classmethod
    def stored_as(cls, opening: str) -> "MarketSettings":
        """From the JSON of what `as_opening` gave."""
        return cls().updated_by(json.loads(opening))

    def updated_by(self, opening: Event) -> "MarketSettings":
        """These settings, with whatever an `open` event says instead."""
        binding, *shadows = self.mechanisms
        settle, copies = opening.get("settle", self.settle), opening.get("copies", self.copies)
        if "mechanism" in opening or settle != self.settle:
            binding, shadows = opening.get("mechanism", binding), []
        shadows = opening.get("shadows", shadows)
        clock = opening.get("clock", self.clock)
        given = self.of([binding, *shadows], clock, opening.get("max_jump"))
        updated = self._replace(
            mechanisms=given.mechanisms, clock=clock, max_jump_us=given.max_jump_us
        )
        updated = updated.with_board_rules(opening).settling(settle, copies)
        if "keep" in opening:
            if updated.is_alone:
                raise _not_alone("keep")
            keep_us = _duration("keep", opening["keep"], times.parse_duration)
            updated = updated._replace(keep_us=keep_us)
        if clock == "event":
            return updated._replace(max_jump_us=updated.max_jump_us or self.max_jump_us)
        if updated.max_jump_us:
            message = 'max_jump: only the event clock has one: add "clock":"event", or leave it out'
            raise Rejected("invalid_event", message)
        return updated

    def for_market(self, first: Event) -> "MarketSettings":
        """The settings of a market that starts with `first`, where these are the defaults."""
        if first["type"] == "open":
            return self.updated_by(first)
        settings = self.settling(self.settle)
        return settings if self.clock == "event" else settings._replace(max_jump_us=None)

    def as_opening(self, market: str) -> Event:
        """The `open` event that gives these settings whatever the defaults are."""
        binding, *shadows = (spec.to_json() for spec in self.mechanisms)
        opening = Event(
            type="open", market=market, mechanism=binding, shadows=shadows, clock=self.clock
        )
        if self.max_jump_us:
            opening["max_jump"] = times.format_duration(self.max_jump_us)
        if not self.is_alone:
            opening["settle"], opening["copies"] = self.settle, self.copies
            if self.keep_us:
                opening["keep"] = times.format_duration(self.keep_us)
        return opening | self.board_rules()
