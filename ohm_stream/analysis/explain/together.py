"""Why an agent did not get her higher entries, in a market that settles together."""

from collections.abc import Iterator
from datetime import tzinfo
from functools import cache
from typing import Any

from ohm_stream.analysis.explain.board_watch import BoardWatch, is_board
from ohm_stream.analysis.explain.choices import Choices
from ohm_stream.analysis.explain.her_visit import ranking_of
from ohm_stream.analysis.explain.names import Names
from ohm_stream.analysis.explain.reasons import Words
from ohm_stream.analysis.explain.round_watch import RoundWatch
from ohm_stream.analysis.explain.scene import Reach
from ohm_stream.analysis.explain.stay import OtherTimes, Stay
from ohm_stream.analysis.explain.summary import Outcome, summary_of
from ohm_stream.analysis.explain.tally import EntryWriter, Match
from ohm_stream.analysis.explain.watch import HerTurn, Watch
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.nodes import NOTHING, ONE, group_named

_CHOSEN_BEFORE = (
    "the swap was proposed before the records began, so what stood in the way then is forgotten"
)


def explain_swap(
    log: MarketLog, agent: str, on_rejected: OnRejected, zone: tzinfo | None = None
) -> dict[str, Any]:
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
    names, her = Names(log.all_events(), zone), watch.visit.listing
    her_turn = None if hers.withdrawn else watch.her_turn
    at_us = her_turn.moment.at_us if her_turn else None
    words = Words(names, her, watch.still_present, watch.when_she_chose(), at_us)
    groups, changed = (her_turn.groups, her_turn.changed) if her_turn else ({}, None)
    choices = Choices(names, her, ranking_of(her), groups, bool(changed))
    summary = [*summary_of(words, choices, _outcome(watch, hers, changed and changed.at_us))]
    cut_us, cut = log.start.before_us if log.start else None, {}
    if cut_us is not None and _came_before_the_cut(log, agent, watch.decisions):
        cut = {"forgotten_before": format_time(cut_us)}
        text = "the first part of {hers} wait is forgotten{since}"
        summary.append(words.sentence(text, since=names.time(cut_us, ": the records begin on ")))
    rounds, sentences = watch.about_rounds(words)
    swap = [each for each in watch.decisions if hers.swap and each.swap == hers.swap]
    writer = EntryWriter(words, cut_us, bool(cut))
    return {
        "market": log.market,
        "mechanism": str(log.settings.mechanisms[0]),
        "settle": log.settings.settle,
        **{key: getattr(hers, key) for key in ("agent", "offered", "item", "owner", "rank")},
        "at": format_time(hers.at_us),
        "still_present": watch.still_present,
        "withdrawn": hers.withdrawn,
        **_about_the_proposal(watch),
        **cut,
        **rounds,
        "swap": [{"agent": d.agent, "item": d.item, "owner": d.owner} for d in swap],
        "freed": next((d.offered for d in swap if d.freed), None),
        "summary": summary + sentences,
        "entries": [*_entries(watch, her_turn, words, choices, writer)] if her_turn else [],
    }


def _outcome(watch: Watch, hers: Decision, changed_us: int | None) -> Outcome:
    her = watch.visit.listing
    swap = [(pick.taker, pick.taken) for pick in watch.visit.swap] if hers.swap else []
    passed_on = {taken.age for _, taken in swap}
    return Outcome(
        next((taken for taker, taken in swap if taker is her), her),
        hers.rank,
        hers.at_us,
        hers.withdrawn,
        changed_us,
        swap,
        [taker for taker, _ in swap if taker.age not in passed_on and taker.item != NOTHING],
        watch.proposal,
    )


def _entries(
    watch: Watch, her_turn: HerTurn, words: Words, choices: Choices, writer: EntryWriter
) -> Iterator[dict[str, Any]]:
    """Those above the one that she got, each with its reason."""
    changed = her_turn.changed.step if her_turn.changed else 0
    stay = Stay(watch.visit.came, changed, her_turn.moment.step, watch.visit.left, watch.log_ended)
    reaches = [reach for reach in her_turn.reaches.values() if reach]
    labels = {label for reach in reaches for _, label in reach.wants}
    others = (period for period in watch.periods.every if period not in her_turn.on_offer)
    other_times = OtherTimes(others, stay, labels, watch.refine)

    @cache
    def sum_up(reach: Reach, entry: str) -> dict[str, Any]:
        assert her_turn.scene
        tally = her_turn.scene.tallies[reach].copy()
        for label in reach.shut:
            item = ONE + (name := group_named(label)[1])
            what = "this choice" if item == entry else f"the group of {choices.group(name)}"
            tally.groups.append(Match(item, what, her_turn.why_shut[label]))
        other_times.complete(tally, reach, her_turn.scene.effort)
        return writer.sum_up(entry, tally, choices.is_group(entry))

    for position, reach in her_turn.reaches.items():
        about = choices.heading(position, entry := choices.ranking[position - 1])
        if reach is None:
            yield about | {"reason": "forgotten", "text": words.sentence(_CHOSEN_BEFORE)}
        else:  # open groups that lead to the same are told once
            is_open_group = choices.is_group(entry) and not reach.shut
            yield about | sum_up(reach, ONE if is_open_group else entry)


def _about_the_proposal(watch: Watch) -> dict[str, Any]:
    if not (notice := watch.proposal):
        return {}
    about = {"proposal": notice.proposal, "proposed_at": format_time(notice.at_us)}
    if watch.still_present and notice.respond_by_us is not None:
        about["respond_by"] = format_time(notice.respond_by_us)
    return about


def _came_before_the_cut(log: MarketLog, agent: str, decisions: list[Decision]) -> bool:
    """For her last visit."""
    if not log.start or sum(d.agent == agent for d in decisions) > 1:
        return False
    return any(event.get("agent") == agent for event in log.start.listings.values())
