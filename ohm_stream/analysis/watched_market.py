"""A market that also tells its stand-in rule of what no rule hears of, such as rounds."""

from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_start import Start
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import swap_market_class
from ohm_stream.market.events import Event
from ohm_stream.market.state import Applied
from ohm_stream.market.swaps.offers import MakeRule
from ohm_stream.market.swaps.rounds import RoundMarket, Swaps
from ohm_stream.mechanisms.swaps.nodes import Listing, Pick
from ohm_stream.mechanisms.swaps.rule import SwapRule


class StandIn(SwapRule):
    event: Event  # the one that is being applied, as the log has it

    def in_round(self, due: Swaps) -> Swaps:
        """The swaps to make, given those that the round would make. Nothing has changed yet."""
        return due

    def leaves_bundle(self, leaver: Listing) -> None:
        """She is about to keep her item."""

    def arrives(self, agent: str) -> None:
        """A visit begins. If the name has been forgotten, it need not be her first."""

    def listed(self, listing: Listing) -> None:
        """The event is her arrival or her rerank, and has been accepted."""

    def carries_out(self, swap: list[Pick]) -> None:
        """A rejected event may yet take it back."""

    def decided(self, decision: Decision, taker: Listing, taken: Listing) -> None:
        """A rejected event may yet take it back."""

    def begins_with(self, start: Start) -> None:
        """The market has taken up the state of a cut log."""

    def forgot(self, before_us: int) -> None: ...


def watched_market(log: MarketLog, stand_in: StandIn, rule: MakeRule | None = None) -> RoundMarket:
    """It leaves no `takes` in the log, since its swaps may not be the log's."""

    class Watched(swap_market_class(log.settings)):  # type: ignore[misc]
        def apply(self, event: Event) -> Applied:
            stand_in.event = event
            forgotten_us = self.forgotten_us
            applied: Applied = super().apply(event.copy() if event["type"] == "round" else event)
            if event["type"] == "state" and applied is not None and self.loaded and log.start:
                for agent in self.present:
                    stand_in.arrives(agent)
                stand_in.begins_with(log.start)
            elif self.forgotten_us > forgotten_us:
                stand_in.forgot(self.forgotten_us)
            return applied

        def _count_arrival(self, event: Event) -> None:
            super()._count_arrival(event)
            stand_in.arrives(event["agent"])

        def _decide(self, taker: Listing, taken: Listing, rank: int | None) -> Decision:
            decision: Decision = super()._decide(taker, taken, rank)
            stand_in.decided(decision, taker, taken)
            return decision

        def _settle(self, changed: Listing | None, decisions: list[Decision]) -> list[Decision]:
            if changed:
                stand_in.listed(changed)
            super()._settle(changed, decisions)
            return decisions

        def _carry_out(self, swap: list[Pick], decisions: list[Decision]) -> None:
            stand_in.carries_out(swap)
            super()._carry_out(swap, decisions)

        def _make_round(self, swaps: Swaps, decisions: list[Decision]) -> None:
            super()._make_round(stand_in.in_round(swaps), decisions)

        def _swap_from(self, leaver: Listing) -> list[Pick]:
            if leaver.bundle:
                stand_in.leaves_bundle(leaver)
            swap: list[Pick] = super()._swap_from(leaver)
            return swap

    return Watched(log.market, log.settings, rule or (lambda _: stand_in))
