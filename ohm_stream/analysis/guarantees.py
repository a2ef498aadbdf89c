"""What each way to settle together promises, and on which conditions."""

from ohm_stream.market.settings import MarketSettings

PAD_PROOF = "pad-proof"
PAD_PROOF_MEANS = "reordering or padding a ranking never pays, though cutting it short may"
CONDITIONS = (
    f"Where swaps settle together, WIC and {PAD_PROOF} need one listing a person, honest times, "
    "no reranks, groups or rounds, and no proposal that falls."
)


def guarantees_of(settings: MarketSettings, holds_rounds: bool = False) -> list[str]:
    """For a market that does not settle alone."""
    if settings.asks_everyone:
        return ["IR", "WIC"]
    # Her list changes nothing until she trades, unless padding it can put her first for a vacancy.
    is_safe = settings.mechanisms[0].name == "sd-safe" and not holds_rounds
    return (
        ["IR", PAD_PROOF] if is_safe and (settings.waitlist or not settings.is_at_once) else ["IR"]
    )
