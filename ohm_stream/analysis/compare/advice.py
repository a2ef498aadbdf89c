"""The best mechanism that has the guarantees that someone needs, or why there is none."""

from collections.abc import Sequence
from typing import Any

from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.mechanisms.catalog import ALONE, BUILT_IN, GUARANTEES

_ONLY_SD_DEPARTURE = "the only online mechanism with M-PO is sd-departure, which lacks {}"
_ONLY_SD_SAFE = "the only online mechanism with S-PO is sd-safe, which lacks {}"
_NO_RIVAL = "none of the other mechanisms compared promises that"
_ONLY_IR = "where swaps settle together, only IR is promised: nobody leaves worse off"


def parse_needs(text: str) -> list[str]:
    known = {name.lower().replace("-", ""): name for name in GUARANTEES}
    needs = []
    for word in text.replace(",", " ").split():
        if (need := known.get(word.lower().replace("-", ""))) is None:
            raise Unusable(f"--need: {quoted(word)} is unknown: use {', '.join(GUARANTEES)}")
        needs.append(need)
    return list(dict.fromkeys(needs))


def advise(needs: Sequence[str], rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The best has the most agents better off, less those worse off, and then the best ranks."""
    if any("settle" in row for row in rows):
        return _advise_settling(needs, rows)
    able = [name for name, entry in BUILT_IN.items() if all(map(entry.promises, needs))]
    if qualified := [row for row in rows if row["mechanism"] in able]:
        best = min(qualified, key=lambda row: (row["worse"] - row["better"], row["mean_rank"]))
        others = ", ".join(row["mechanism"] for row in qualified if row is not best)
        reason = f"it does best here, ahead of {others}" if others else _NO_RIVAL
        return {"need": list(needs), "recommended": best["spec"], "reason": reason}
    untried = f"none of the mechanisms compared promises that, so try {' or '.join(able)}"
    reason = untried if able else _why_not(needs)
    return {"need": list(needs), "recommended": None, "reason": reason}


def _advise_settling(needs: Sequence[str], rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Among the ways in which everyone in a swap is told at once."""
    answer = {"need": list(needs), "recommended": None}
    together = [row for row in rows if row.get("settle", ALONE) != ALONE]
    if list(needs) != ["IR"]:
        return answer | {"reason": _ONLY_IR}
    best = min(together, key=lambda row: (-row["better"], row["mean_rank"]))
    reason = f"it does best here, if you open the market with settle {best['settle']}"
    return answer | {"recommended": best["spec"], "settle": best["settle"], "reason": reason}


def _why_not(needs: Sequence[str]) -> str:
    """Any needs without a kind of Pareto optimality are met by ttc-threshold."""
    name, theorem = (
        ("sd-departure", _ONLY_SD_DEPARTURE) if "M-PO" in needs else ("sd-safe", _ONLY_SD_SAFE)
    )
    lacking = [need for need in needs if not BUILT_IN[name].promises(need)]
    return f"that is impossible, as the paper proves: {theorem.format(' and '.join(lacking))}"
