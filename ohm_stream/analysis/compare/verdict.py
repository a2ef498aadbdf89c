"""What to use on this log, and what the best truthful setup would cost."""

from collections.abc import Iterable, Sequence
from typing import Any

from ohm_stream.analysis.compare.own_settings import OwnSettings
from ohm_stream.analysis.compare.setups import Setup, Winner, pick
from ohm_stream.analysis.compare.verdict_words import Findings, Wording
from ohm_stream.analysis.report.tables import label
from ohm_stream.mechanisms.catalog import ALONE


def judged(
    summary: dict[str, Any],
    own: OwnSettings,
    needs: Sequence[str],
    setups: Sequence[Setup] = (),
) -> dict[str, Any]:
    """The summary with its verdict first. Each row gains its `place` in its table.

    A sweep gives the `setups` that were tried in the same runs.
    """
    rows = {id(row): row for row in (*summary["mechanisms"], *summary.get("settling", ()))}
    every = {key: Setup(row, [row], [summary["agents"]]) for key, row in rows.items()}
    # The row that follows the log's answers has had refusals that the others were spared.
    setups = [x for x in setups or every.values() if not x.row.get("as_answered")]
    # Whether all of a swap must be told at once is not for figures to decide.
    first_table = set(map(id, summary["mechanisms"]))
    usable = [x for x in setups if id(x.row) in first_table]
    usable = [x for x in usable if own.is_alone or x.settle != ALONE] or usable
    alone = {x.row["spec"] for x in usable if x.settle == ALONE}
    others = [
        x for x in setups if x not in usable and not (x.settle == ALONE and x.row["spec"] in alone)
    ]
    found = _find(usable, others, own, needs)
    for table in summary["mechanisms"], summary.get("settling", ()):
        _place([every[id(row)] for row in table], found, is_first=table is summary["mechanisms"])
    verdict = _as_json(found, summary)
    if needs:
        advice = {key: verdict[key] for key in ("need", "recommended", "reason")}
        is_way = found.advised and "settle" in found.advised.best.row
        summary["advice"] = advice | ({"settle": verdict["settle"]} if is_way else {})
    return {"verdict": verdict} | summary


def _find(
    usable: Sequence[Setup], others: Sequence[Setup], own: OwnSettings, needs: Sequence[str]
) -> Findings:
    def picked(setups: Iterable[Setup]) -> Winner | None:
        return pick([*setups], own.distance)

    def best(setups: Iterable[Setup]) -> Setup | None:
        return found.best if (found := picked(setups)) else None

    def eligible(setups: Sequence[Setup], *needs: str) -> list[Setup]:
        """Approval is given up only for a guarantee that cannot be had with it."""
        able = [setup for setup in setups if setup.has(*needs)]
        return [setup for setup in able if not own.loses_approval(setup)] or able

    wanted = needs or ["IR"]
    pool = eligible(usable, *wanted)
    advised, truthful = picked(pool), best(eligible(usable, "IR", "WIC"))
    elsewhere = best(x for x in others if x.has("IR", "WIC") and own.is_alone)
    if elsewhere and truthful and elsewhere.standing()[0] < truthful.standing()[0]:
        truthful = elsewhere
    chosen = advised.best if advised else None
    half_s = ((chosen and chosen.wait_s) or 0) / 2
    quick = (x for x in pool if chosen and chosen.waits_longer(x) and (x.wait_s or 0) <= half_s)
    return Findings(
        settings=own,
        needs=needs,
        pool=pool,
        advised=advised,
        own=next(filter(own.is_kept_by, (*usable, *others)), None),
        truthful=chosen if chosen and chosen.has("WIC") else truthful,
        safest=best(eligible(usable, "IR")),
        within_limit=best(x for x in pool if not own.loses_limit(x)),
        quicker=best(quick),
        ruled_out=best(x for x in usable if x not in pool),
        settled_otherwise=best(x for x in others if x.has(*wanted)),
    )


def _place(table: Sequence[Setup], found: Findings, is_first: bool) -> None:
    """In the first table, those that could be advised stand before the rest."""
    advised = found.advised.best.row if found.advised else None
    pool = {id(setup.row) for setup in found.pool}

    def order(setup: Setup) -> tuple[object, ...]:
        row = setup.row
        group = (row is not advised, id(row) not in pool) if is_first else ()
        wait_s = setup.wait_s or 0 if "settle" in row else 0
        return group, bool(row.get("as_answered")), setup.standing(), wait_s

    for place, setup in enumerate(sorted(table, key=order), 1):
        setup.row["place"] = place


def _as_json(found: Findings, summary: dict[str, Any]) -> dict[str, Any]:
    def way(prefix: str, setup: Setup | None) -> dict[str, Any]:
        spec, settle = (setup.row["spec"], setup.settle) if setup else (None, None)
        return {prefix or "recommended": spec, f"{prefix}_settle".lstrip("_"): settle}

    words, (best, ties) = Wording(found, summary), found.advised or (None, [])
    truthful, rival = found.truthful, found.rival_of_truthful()
    fewer = longer_s = None
    if truthful and rival:
        fewer = rival.row["trades"] - truthful.row["trades"]
        differs = truthful.waits_longer(rival) or rival.waits_longer(truthful)
        longer_s = (truthful.wait_s or 0) - (rival.wait_s or 0) if differs else 0
    return {
        "need": list(found.needs),
        **way("", best),
        "opening": found.settings.opening(best) if best else None,
        **way("own", found.own),
        "ties": [label(setup.row, summary["mechanisms"]) for setup in ties],
        **way("truthful", truthful),
        "truthful_fewer_trades": fewer,
        "truthful_longer_wait_s": longer_s,
        "headline": words.headline(),
        "reason": words.reason(),
        "remarks": [*words.remarks()],
    }
