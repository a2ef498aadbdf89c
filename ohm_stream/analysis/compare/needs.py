"""The guarantees that someone needs, and why no row may have them."""

from collections.abc import Sequence

from ohm_stream.analysis.compare.own_settings import OwnSettings
from ohm_stream.analysis.guarantees import PAD_PROOF, PROMISES, promises
from ohm_stream.analysis.prose import listed
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.mechanisms.catalog import BUILT_IN

_TOGETHER = ("IR", "WIC", PAD_PROOF)


def parse_needs(text: str) -> list[str]:
    known = {name.lower().replace("-", ""): name for name in PROMISES}
    needs = []
    for word in text.replace(",", " ").split():
        if (need := known.get(word.lower().replace("-", ""))) is None:
            raise Unusable(f"--need: {quoted(word)} is unknown: use {', '.join(PROMISES)}")
        needs.append(need)
    return list(dict.fromkeys(needs))


def in_words(needs: Sequence[str]) -> str:
    return ", and ".join(f"that {PROMISES[need].meaning}" for need in needs)


def why_unmet(needs: Sequence[str], own: OwnSettings, logs: str) -> str:
    if not own.is_alone:
        return _why_not_together(needs, own, logs)
    lacking = {
        name: [need for need in needs if not promises(entry.guarantees, need)]
        for name, entry in BUILT_IN.items()
    }
    if able := [name for name in BUILT_IN if not lacking[name]]:
        return f"None of those compared promises {in_words(needs)}. Try {listed(able, ' or ')}."
    # Any needs without a kind of Pareto optimality are met by ttc-threshold.
    need, name = ("M-PO", "sd-departure") if "M-PO" in needs else ("S-PO", "sd-safe")
    return (
        f"What you need is impossible, as the paper proves. Only {name} promises "
        f"{in_words([need])}, and it cannot promise {in_words(lacking[name])}."
    )


def _why_not_together(needs: Sequence[str], own: OwnSettings, logs: str) -> str:
    if beyond := [need for need in needs if need not in _TOGETHER]:
        return f"Where swaps settle together, no mechanism promises {in_words(beyond)}."
    if "WIC" in needs and own.against_truthful:
        return (
            f"Where swaps settle together, only ttc-chain promises {in_words(['WIC'])}. "
            f"It does not fit {logs}, since it cannot {own.against_truthful}."
        )
    cure = "ttc-chain" if "WIC" in needs else "sd-safe, settling together, with no rounds"
    return f"None of those compared promises {in_words(needs)}. That takes {cure}."
