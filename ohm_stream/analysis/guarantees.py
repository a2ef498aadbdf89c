"""What the guarantees mean, which ways to settle together have them, and on which conditions."""

from collections.abc import Sequence
from typing import NamedTuple

from ohm_stream.market.settings import MarketSettings
from ohm_stream.mechanisms.catalog import implies

PAD_PROOF = "pad-proof"
PAD_PROOF_MEANS = "reordering or padding a ranking never pays, though cutting it short may"
HONESTY_NEEDS = (
    "one listing a person, honest times, no reranks, groups or rounds, and no proposal that falls"
)
CONDITIONS = f"Where swaps settle together, WIC and {PAD_PROOF} need {HONESTY_NEEDS}."


class Promise(NamedTuple):
    in_short: str
    meaning: str


# Each can be read without the others.
PROMISES = {
    "IR": Promise("nobody worse off", "nobody leaves worse off"),
    "M-PO": Promise("nothing wasted", "no other outcome is better for some and worse for none"),
    "S-PO": Promise(
        "nothing safe wasted", "no other risk-free outcome is better for some and worse for none"
    ),
    "WIC": Promise("truthful", "an honest list is always best"),
    "a-IC": Promise("coming late never pays", "neither a false list nor arriving late ever pays"),
    "d-IC": Promise("leaving early never pays", "neither a false list nor leaving early ever pays"),
    "SIC": Promise(
        "truthful in lists and times",
        "no mix of a false list, arriving late and leaving early ever pays",
    ),
    PAD_PROOF: Promise("padding never pays", PAD_PROOF_MEANS),
}


def promises(guarantees: Sequence[str], need: str) -> bool:
    is_met = any(implies(each, need) for each in guarantees)
    return is_met or (need == PAD_PROOF and promises(guarantees, "WIC"))


def guarantees_of(settings: MarketSettings, holds_rounds: bool = False) -> list[str]:
    """For a market that does not settle alone."""
    if settings.asks_everyone:
        return ["IR", "WIC"]
    # Her list changes nothing until she trades, unless padding it can put her first for a vacancy.
    is_safe = settings.mechanisms[0].name == "sd-safe" and not holds_rounds
    return (
        ["IR", PAD_PROOF] if is_safe and (settings.waitlist or not settings.is_at_once) else ["IR"]
    )
