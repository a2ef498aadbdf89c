"""The best mechanism that has the guarantees that someone needs, or why there is none."""

from collections.abc import Sequence
from typing import Any

from ohm_stream.analysis.guarantees import PAD_PROOF
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.mechanisms.catalog import ALONE, BUILT_IN, GUARANTEES

_ONLY_SD_DEPARTURE = "the only online mechanism with M-PO is sd-departure, which lacks {}"
_ONLY_SD_SAFE = "the only online mechanism with S-PO is sd-safe, which lacks {}"
_NO_RIVAL = "none of the other mechanisms compared promises that"
_TOGETHER = ("IR", "WIC", PAD_PROOF)
_NEEDS = (*GUARANTEES, PAD_PROOF)


def parse_needs(text: str) -> list[str]:
    known = {name.lower().replace("-", ""): name for name in _NEEDS}
    needs = []
    for word in text.replace(",", " ").split():
        if (need := known.get(word.lower().replace("-", ""))) is None:
            raise Unusable(f"--need: {quoted(word)} is unknown: use {', '.join(_NEEDS)}")
        needs.append(need)
    return list(dict.fromkeys(needs))


def advise(needs: Sequence[str], rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The best has the most agents better off, less those worse off, and then the best ranks."""
    if any("settle" in row for row in rows):
        return _advise_settling(needs, rows)
    strict = ["WIC" if need == PAD_PROOF else need for need in needs]  # alone, nothing else has it
    able = [name for name, entry in BUILT_IN.items() if all(map(entry.promises, strict))]
    if qualified := [row for row in rows if row["mechanism"] in able]:
        best = min(qualified, key=lambda row: (row["worse"] - row["better"], row["mean_rank"]))
        others = ", ".join(row["mechanism"] for row in qualified if row is not best)
        reason = f"it does best here, ahead of {others}" if others else _NO_RIVAL
        return {"need": list(needs), "recommended": best["spec"], "reason": reason}
    untried = f"none of the mechanisms compared promises that, so try {' or '.join(able)}"
    reason = untried if able else _why_not(strict)
    return {"need": list(needs), "recommended": None, "reason": reason}


def _advise_settling(needs: Sequence[str], rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Among the ways in which everyone in a swap is told at once."""
    answer = {"need": list(needs), "recommended": None}
    if any(need not in _TOGETHER for need in needs):
        reason = f"where swaps settle together, only {', '.join(_TOGETHER)} can be promised"
        return answer | {"reason": reason}
    # The row that follows the log's answers has had refusals that the others were spared.
    together = [x for x in rows if x.get("settle", ALONE) != ALONE and not x.get("as_answered")]
    if not (able := [row for row in together if all(_has(row, need) for need in needs)]):
        cure = "ttc-chain" if "WIC" in needs else "sd-safe, together, with no rounds"
        return answer | {"reason": f"none of the ways compared promises that: it takes {cure}"}
    best = min(able, key=lambda row: (-row["better"], row["mean_rank"]))
    reason = f"it does best here, if you open the market with settle {best['settle']}"
    if "as_answered" in best and best["mechanism"] != "sd-safe":
        reason += " and without confirm_within"
    return answer | {"recommended": best["spec"], "settle": best["settle"], "reason": reason}


def _has(row: dict[str, Any], need: str) -> bool:
    return need in row["guarantees"] or (need == PAD_PROOF and "WIC" in row["guarantees"])


def _why_not(needs: Sequence[str]) -> str:
    """Any needs without a kind of Pareto optimality are met by ttc-threshold."""
    name, theorem = (
        ("sd-departure", _ONLY_SD_DEPARTURE) if "M-PO" in needs else ("sd-safe", _ONLY_SD_SAFE)
    )
    lacking = [need for need in needs if not BUILT_IN[name].promises(need)]
    return f"that is impossible, as the paper proves: {theorem.format(' and '.join(lacking))}"
