"""Follows an agent through a market that has rounds or bundles."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

from ohm_stream.analysis.explain.board_watch import BoardWatch, is_board
from ohm_stream.analysis.explain.reasons import Reason
from ohm_stream.analysis.explain.round_scene import Chosen, RoundScene, lack_of
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.market.errors import quoted
from ohm_stream.market.events import Event, Taking
from ohm_stream.market.rounds.checking import swaps_in
from ohm_stream.market.swaps.rounds import Swaps
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.nodes import Listing, Pick


class RoundWatch(BoardWatch):
    def __init__(self, log: MarketLog, agent: str) -> None:
        super().__init__(log, agent)
        self._has_line = is_board(log)
        self._bundle: str | None = None
        self._rounds: list[dict[str, Any]] = []  # those of her stay
        self._round_of: dict[int, str] = {}  # by age, if a round was the last to hand it out
        self._chosen: Chosen | None = None  # while a round is held
        self._seen_in: str | None = None  # the round whose reasons are hers

    def about_rounds(self) -> dict[str, Any]:
        about = {"bundle": self._bundle, "round": self._seen_in, "rounds": self._rounds}
        return {key: value for key, value in about.items() if value}

    def _meet(self, listing: Listing) -> None:
        super()._meet(listing)
        if listing.bundle and listing is self._her():
            self._bundle = listing.bundle.name

    def leaves_bundle(self, leaver: Listing) -> None:
        self._note([Pick(leaver, leaver, None)])

    def in_round(self, due: Swaps) -> Swaps:
        market, name = self._market, self.event["id"]
        assert market.last_round
        if her := self._her():
            made = [pick for swap in due for pick in swap]
            self._chosen = Chosen(made, self._waiting({pick.taker for pick in made}))
            outcome, text = self._outcome(her, self._chosen, due)
            about = {
                "id": name,
                "at": format_time(market.clock_us),
                "aims": [*market.last_round.aims],
            }
            self._rounds.append(about | {"outcome": outcome, "text": text})
            if self.event is self._last_chance and outcome not in ("held", "proposed"):
                self._see(Pick(her, her, None), ())
        for swap in due:
            self._note(swap)
            ages = [pick.taken.age for pick in swap]
            self._went_ahead.difference_update(ages)  # a round does not go by the line
            self._round_of |= dict.fromkeys(ages, name)
        self._chosen = None
        return due

    def _waiting(self, made: set[Listing]) -> list[Pick]:
        market = self._market
        if not (market.last_round and market.last_round.waiting):
            return []
        takes = cast("list[Taking]", market.last_round.takes)
        swaps = swaps_in(takes, market.offers, market.settings)
        return [pick for swap in swaps for pick in swap if pick.taker not in made]

    def _outcome(self, her: Listing, chosen: Chosen, due: Swaps) -> tuple[str, str]:
        if (number := self._market.offers.holder(her)) is not None:
            return "held", f"she was held for proposal {number}"
        for number, swap in enumerate(due, self._proposed + 1):
            for item in (pick.taken.item for pick in swap if pick.taker is her):
                if self._market.settings.has_proposals:
                    return "proposed", f"it offered her {item}, in proposal {number}"
                return "traded", f"it gave her {item}"
        for item in (pick.taken.item for pick in chosen.waiting if pick.taker is her):
            why = f"nobody in it had to leave by {format_time(self.event['until'])}"
            return "waited", f"it chose {item} for her, but that swap waited, since {why}"
        if lack := lack_of(self._market.offers, her):
            return "bundle_incomplete", f"her {lack}"
        return "left_out", "none of the swaps that it chose had her"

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
            elif not self._bundle or event.get("agent") == self._agent:
                last = None
        return last

    def _note(self, swap: list[Pick], by_waitlist: bool = False) -> None:
        super()._note(swap, by_waitlist)
        if not self._has_line:
            self._went_ahead.clear()
        for pick in swap:
            self._round_of.pop(pick.taken.age, None)

    def _see(self, hers: Pick, before: Sequence[Pick], **how: Any) -> None:
        if self._chosen:
            self._seen_in, her = self.event["id"], hers.taker
            self._look(
                RoundScene(self._market, her, self._story(her), self._chosen), her, hers.rank
            )
        elif self._seen_in is None:
            super()._see(hers, before, **how)

    def _why_gone(self, listing: Listing) -> Reason:
        reason, taker = super()._why_gone(listing), self._takers.get(listing.age)
        if reason.code == "gone" and taker and taker.swap and listing.age in self._round_of:
            return Reason("gone", f"{reason.text}, in round {quoted(self._round_of[listing.age])}")
        return reason
