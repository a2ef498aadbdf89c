"""Why an agent did not get her higher entries, in a market that settles together."""

from typing import Any

from ohm_stream.analysis.explain.board_watch import BoardWatch, is_board
from ohm_stream.analysis.explain.round_watch import RoundWatch
from ohm_stream.analysis.explain.watch import Watch
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.times import format_time


def explain_swap(log: MarketLog, agent: str, on_rejected: OnRejected) -> dict[str, Any]:
    kind = BoardWatch if is_board(log) else Watch
    watch = (RoundWatch if log.has_rounds or log.has_bundles else kind)(log, agent)
    watch.play(on_rejected)
    if not (hers := watch.hers):
        raise Unusable(f"--agent: the arrival of {quoted(agent)} is rejected: mend it")
    if watch.forgotten_us:
        raise Unusable(
            f"--agent: {quoted(agent)} left before {format_time(watch.forgotten_us)}, and the "
            "market has forgotten her: give a log that ends before the `forget`"
        )
    swap = [each for each in watch.decisions if hers.swap and each.swap == hers.swap]
    proposed: dict[str, Any] = {}
    if notice := watch.proposal:
        proposed = {"proposal": notice.proposal, "proposed_at": format_time(notice.at_us)}
        if watch.still_present and notice.respond_by_us is not None:
            proposed["respond_by"] = format_time(notice.respond_by_us)
    return {
        "market": log.market,
        "mechanism": str(log.settings.mechanisms[0]),
        "settle": log.settings.settle,
        **{key: getattr(hers, key) for key in ("agent", "offered", "item", "owner", "rank")},
        "at": format_time(hers.at_us),
        "still_present": watch.still_present,
        "withdrawn": hers.withdrawn,
        **proposed,
        **_about_the_cut(log, agent, watch.decisions),
        **watch.about_rounds(),
        "swap": [{"agent": d.agent, "item": d.item, "owner": d.owner} for d in swap],
        "freed": next((d.offered for d in swap if d.freed), None),
        "entries": [] if hers.withdrawn else list(watch.entries()),
    }


def _about_the_cut(log: MarketLog, agent: str, decisions: list[Decision]) -> dict[str, Any]:
    """If her last visit began before it."""
    if not log.start or sum(d.agent == agent for d in decisions) > 1:
        return {}
    was_there = any(event.get("agent") == agent for event in log.start.listings.values())
    return {"forgotten_before": format_time(log.start.before_us)} if was_there else {}
