"""A market that can hold rounds. It asks a solver for `takes`, but trusts only its own check."""

from collections.abc import Sequence
from typing import Any

from mypy_extensions import mypyc_attr

from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import AIMS, Event, Taking, has_takes
from ohm_stream.market.rounds.checking import swaps_in
from ohm_stream.market.rounds.parts import Parts
from ohm_stream.market.rounds.pool import Pool, as_take
from ohm_stream.market.rounds.problem import Reached, RoundReport
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import Applied
from ohm_stream.market.swaps.forgetting import ForgettingMarket
from ohm_stream.market.swaps.offers import MakeRule
from ohm_stream.market.swaps.together import nodes_of, owner_of
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.swaps.nodes import Bundle, Pick

Swaps = list[list[Pick]]
# The takes, their swaps, and what they reach.
Chosen = tuple[list[Taking], Swaps, dict[str, Reached]]


@mypyc_attr(allow_interpreted_subclasses=True)
class RoundMarket(ForgettingMarket):
    def __init__(self, name: str, settings: MarketSettings, rule: MakeRule | None = None) -> None:
        super().__init__(name, settings, rule)
        self._parts = Parts()

    def _body(self) -> dict[str, Any]:
        parts = self._parts
        return super()._body() | ({"parts": [parts.round, parts.takes]} if parts.takes else {})

    def _restore_body(self, body: dict[str, Any]) -> None:
        super()._restore_body(body)
        round_id, parts = body.get("parts", ("", []))
        for number, takes in enumerate(parts, 1):
            self._parts.add(round_id, number, takes)

    def _handle(self, event: Event) -> Applied:
        if event["type"] not in ("round", "takes"):
            return super()._handle(event)
        if event.get("round") in self.past.ids:
            return None
        if self.closed:
            raise self._closed()
        if event["type"] == "round":
            return self._round(event)
        return [] if self._parts.add(event["round"], event["part"], event["takes"]) else None

    def _check_may_list(self, event: Event) -> None:
        super()._check_may_list(event)
        if "bundle" not in event:
            return
        hers = Bundle(**event["bundle"])
        members = list(self.offers.bundles.get(hers.name, {}).values())
        if members and (known := members[0].bundle) and known != hers:
            same = f"same {quoted(known.same)}" if known.same else "no `same`"
            problem = f"has size {known.size} and {same}: give the same"
        elif len(members) == hers.size:
            problem = f"has all its {hers.size} listings: withdraw one first"
        else:
            return
        message = f"bundle: {quoted(hers.name)} {problem}, or use another name"
        raise Rejected("conflicting_bundle", message)

    def _round(self, event: Event) -> list[Decision]:
        chosen: list[Chosen] = []
        decisions = self._advance_if(event, lambda _: chosen.append(self._choose(event)))
        takes, swaps, reached = chosen[0]
        if "takes" not in event:
            event["takes"] = [] if "parts" in event else takes
        due = [swap for swap in swaps if _is_due(swap, event.get("until"))]
        waiting, name = len(takes) - sum(map(len, due)), event.get("id", "")
        self.last_round = RoundReport(reached, takes, waiting, name, len(self.present), len(due))
        self._parts, departed, proposed = Parts(), self.departures, self._proposals_made()
        self._make_round(due, decisions)
        self.last_round = self.last_round._replace(
            decisions=(departed, self.departures), proposals=(proposed, self._proposals_made())
        )
        return self._settle(None, decisions)

    def _make_round(self, swaps: Swaps, decisions: list[Decision]) -> None:
        for swap in swaps:
            self._make(swap, decisions)

    def _proposals_made(self) -> int:
        return 0

    def _set_time(self, at_us: int) -> None:
        """For the sake of options that depend on it."""

    def _choose(self, event: Event) -> Chosen:
        self._set_time(self.clock_us)
        aims = event.get("aims", AIMS)
        if has_takes(event):
            parts = self._parts.first(event.get("id", ""), event.get("parts", 0))
            takes = [take for part in [*parts, event.get("takes", [])] for take in part]
            swaps = swaps_in(takes, self.offers, self.settings)
            return takes, swaps, _reached(swaps, aims)
        if self.solver is None:
            raise Rejected("invalid_takes", "takes: missing: a stored round always has them")
        try:
            pool = Pool(self.offers, self.settings)
            answer = self.solver(pool.problem(aims))
            takes = pool.takes(answer.taken)
            swaps = swaps_in(takes, self.offers, self.settings)
            if "ranks" not in aims and _drop_needless_groups(takes, swaps):
                swaps = swaps_in(takes, self.offers, self.settings)
            chosen = takes, swaps, _as_claimed(answer.aims, _reached(swaps, aims))
        except Exception as fault:
            cause = fault.message if isinstance(fault, Rejected) else type(fault).__name__
            raise Rejected(
                "solver_failed",
                f"round: the solver failed ({cause}), and nothing has changed: send the round "
                "again, with other `aims` if it fails again, or with `takes` of your own",
            ) from fault
        is_open = aims[0] == "trades" and not chosen[2]["trades"].proved
        if is_open and not self.offers.board.vacant.matches:
            return self._no_worse_than_the_rule(chosen, aims)
        return chosen

    def _no_worse_than_the_rule(self, chosen: Chosen, aims: Sequence[str]) -> Chosen:
        """A search that was cut short could move fewer than everyone's departure would."""
        twin = self._copy()
        assert isinstance(twin, RoundMarket)
        twin._set_time(self.clock_us)
        if len(takes := twin._let_everyone_depart()) <= len(chosen[0]):
            return chosen
        swaps, bound = swaps_in(takes, self.offers, self.settings), chosen[2]["trades"].bound
        trades = Reached(len(takes), bound if bound and bound >= len(takes) else None)
        return takes, swaps, _reached(swaps, aims) | {"trades": trades}

    def _let_everyone_depart(self) -> list[Taking]:
        """It leaves the market unfit for any event."""
        takes = []
        for agent in sorted(self.present.values(), key=self._closing_order):
            her = self.offers.of_agent.get(agent.name)
            if her is None or not self.offers.is_shown(her):
                continue
            if swap := self.offers.rule.swap_from(her):
                takes += [as_take(pick.taker, pick.taken, pick.through) for pick in swap]
                self._set_aside(swap)
            else:
                self.offers.take([her], self.clock_us)
        return takes

    def _set_aside(self, swap: list[Pick]) -> None:
        """As in a round, it makes no room for another swap."""
        self.offers.take(nodes_of(swap), self.clock_us)

    def _closing_order(self, agent: Agent) -> tuple[bool, int, int]:
        return agent.departs_at_us is None, agent.departs_at_us or 0, self._place_of(agent)


def _is_due(swap: list[Pick], until_us: int | None) -> bool:
    deadlines = [pick.taker.agent.departs_at_us for pick in swap if pick.taker.agent]
    return until_us is None or any(at is not None and at <= until_us for at in deadlines)


def _drop_needless_groups(takes: list[Taking], swaps: Swaps) -> bool:
    """A solver that ignores ranks may spend a group on what she ranks higher without it."""
    picks = [pick for swap in swaps for pick in swap if pick.through]
    names = {owner_of(x.taker) for x in picks if 0 < x.taker.rank_of(x.taken) < (x.rank or 0)}
    for take in takes:
        if take["agent"] in names:
            del take["through"]
    return bool(names)


def _as_claimed(claims: dict[str, Reached], counted: dict[str, Reached]) -> dict[str, Reached]:
    """Only `ranks` may differ from the count, since a solver may be given costs for them."""
    for aim, count in counted.items():
        value, bound = claims[aim]
        gain = -1 if aim == "ranks" else 1
        is_passed = bound is not None and gain * value > gain * bound
        if is_passed or (aim != "ranks" and value != count.value):
            raise Rejected("solver_failed", f"its takes do not bear out what it says of {aim}")
    return {aim: claims[aim] for aim in counted}


def values_of(picks: Sequence[Pick]) -> dict[str, int]:
    """By aim."""
    return {
        "trades": len(picks),
        "people": len({pick.taker.person for pick in picks}),
        "ranks": sum(pick.rank or 0 for pick in picks),
    }


def _reached(swaps: Swaps, aims: Sequence[str]) -> dict[str, Reached]:
    values = values_of([pick for swap in swaps for pick in swap])
    return {aim: Reached(values[aim]) for aim in aims}
