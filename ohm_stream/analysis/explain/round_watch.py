"""Follows an agent through a market that has rounds or bundles."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

from ohm_stream.analysis.explain.board_watch import BoardWatch, is_board
from ohm_stream.analysis.explain.offer_periods import Period
from ohm_stream.analysis.explain.reasons import Reason, Words, as_sentence
from ohm_stream.analysis.explain.round_scene import Chosen, RoundScene, lack_of
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.market.events import Event, Taking
from ohm_stream.market.rounds.checking import swaps_in
from ohm_stream.market.swaps.rounds import Swaps
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.nodes import Listing, Pick

_ROUNDS_SHOWN = 5
_IN_A_ROUND = "a round of swaps gave {it} to {who}{for_what}{on}"


class _Round(NamedTuple):
    id: str
    at_us: int
    aims: list[str]
    outcome: Reason
    about: Listing


class RoundWatch(BoardWatch):
    def __init__(self, log: MarketLog, agent: str) -> None:
        super().__init__(log, agent)
        self._has_line = is_board(log)
        self._rounds: list[_Round] = []  # those of her stay
        self._by_round: set[int] = set()  # the ages of those that a round was the last to hand out
        self._chosen: Chosen | None = None  # while a round is held
        self._seen_in: str | None = None  # the round whose reasons are hers

    def when_she_chose(self) -> str | None:
        if self._seen_in is None:
            return super().when_she_chose()
        return "the round was held" + "{on}" * (len(self._rounds) > 1)

    def about_rounds(self, words: Words) -> tuple[dict[str, Any], list[str]]:
        rounds = [_as_json(each, words) for each in self._rounds]
        bundle, sentences = self.visit.listing.bundle, list[str]()
        if bundle:
            text = f"this request is one of {bundle.size} that are tied together: they move only"
            sentences.append(as_sentence(f"{text} in a round of swaps, and only if all of them do"))
        if bundle and not rounds and not self._came_before_the_cut:
            was = "has been" if self.still_present else "was"
            sentences.append(words.sentence(f"no round {was} held during {{hers}} wait"))
        if len(rounds) > _ROUNDS_SHOWN:
            text = f"these are the last {_ROUNDS_SHOWN} of {len(rounds):,} rounds in {{hers}} wait"
            sentences.append(words.sentence(text))
        sentences += [each["text"] for each in rounds[-_ROUNDS_SHOWN:]]
        about = {"bundle": bundle and bundle.name, "round": self._seen_in, "rounds": rounds}
        return {key: value for key, value in about.items() if value}, sentences

    @property
    def _came_before_the_cut(self) -> bool:
        return bool(self._log.start and self.visit.listing.age < self._log.start.listed)

    def leaves_bundle(self, leaver: Listing) -> None:
        self._note([Pick(leaver, leaver, None)])

    def in_round(self, due: Swaps) -> Swaps:
        market, name = self._market, self.event["id"]
        assert market.last_round
        if her := self._her():
            made = [pick for swap in due for pick in swap]
            self._chosen = Chosen(made, self._waiting({pick.taker for pick in made}))
            outcome, about = self._outcome(her, self._chosen, due)
            aims = [*market.last_round.aims]
            self._rounds.append(_Round(name, market.clock_us, aims, outcome, about))
            if self.event is self._last_chance and outcome.code not in ("held", "proposed"):
                self._see(Pick(her, her, None), ())
        for swap in due:
            self._note(swap)
            self._by_round.update(pick.taken.age for pick in swap)
        self._chosen = None
        return due

    def _waiting(self, made: set[Listing]) -> list[Pick]:
        market = self._market
        if not (market.last_round and market.last_round.waiting):
            return []
        takes = cast("list[Taking]", market.last_round.takes)
        swaps = swaps_in(takes, market.offers, market.settings)
        return [pick for swap in swaps for pick in swap if pick.taker not in made]

    def _outcome(self, her: Listing, chosen: Chosen, due: Swaps) -> tuple[Reason, Listing]:
        """With the listing that it is about."""
        if (number := self._market.offers.holder(her)) is not None:
            return Reason("held", f"passed over {{her}}, who was held for proposal {number}"), her
        for number, swap in enumerate(due, self._proposed + 1):
            for taken in (pick.taken for pick in swap if pick.taker is her):
                if self._market.settings.has_proposals:
                    clause = f"offered {{it}} to {{her}}, as proposal {number}"
                    return Reason("proposed", clause), taken
                return Reason("traded", "gave {it} to {her}"), taken
        for taken in (pick.taken for pick in chosen.waiting if pick.taker is her):
            clause = "chose {it} for {her}, but put that swap off, as nobody in it had to leave yet"
            return Reason("waited", clause), taken
        if lack := lack_of(self._market.offers, her):
            return Reason("bundle_incomplete", "left out {hers} request, which " + lack), her
        return Reason("left_out", "did not choose a swap for {her}"), her

    @cached_property
    def _last_chance(self) -> Event | None:
        """If she keeps her item, the round that says more than her departure does."""
        last = None
        if not self.hers or self.hers.owner != self._agent or self.hers.withdrawn:
            return None
        for event, decisions in self._accepted:
            if any(each is self.hers for each in decisions):
                break
            if event["type"] == "round":
                last = event
            elif not self.visit.listing.bundle or event.get("agent") == self._agent:
                last = None
        return last

    def _note(self, swap: list[Pick], by_waitlist: bool = False) -> None:
        super()._note(swap, by_waitlist)
        for pick in swap:
            self._by_round.discard(pick.taken.age)

    def _is_ahead(self, other: Listing, her: Listing) -> bool:
        """A round does not go by the line."""
        return self._has_line and not self._chosen and super()._is_ahead(other, her)

    def _see(self, hers: Pick, before: Sequence[Pick], **how: Any) -> None:
        if self._chosen:
            self._seen_in, her = self.event["id"], hers.taker
            self._look(
                RoundScene(self._market, her, self._story(her), self._chosen), her, hers.rank
            )
        elif self._seen_in is None:
            super()._see(hers, before, **how)

    def refine(self, period: Period, reason: Reason) -> Reason:
        if period.taken_by and period.taken_by[1].swap and period.listing.age in self._by_round:
            reason = reason._replace(clause=_IN_A_ROUND)
        return super().refine(period, reason)


def _as_json(held: _Round, words: Words) -> dict[str, Any]:
    did = words.clause(held.outcome, held.about)
    return {
        "id": held.id,
        "at": format_time(held.at_us),
        "aims": held.aims,
        "outcome": held.outcome.code,
        "text": f"A round of swaps{words.names.time(held.at_us)} {did}.",
    }
