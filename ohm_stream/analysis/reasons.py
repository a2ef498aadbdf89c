"""The reasons that `explain` gives for one entry of a ranking."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ohm_stream.mechanisms.agent import TAG

_MATCHES_SHOWN = 5


class Reason(NamedTuple):
    """`wording` is a function where it takes a search, for few of a tag's reasons are shown."""

    code: str
    wording: str | Callable[[], str]

    @property
    def text(self) -> str:
        return self.wording if isinstance(self.wording, str) else self.wording()


def sum_up(entry: str, reasons: Sequence[tuple[str, Reason]]) -> dict[str, Any]:
    """`reasons` has one for each item that the entry matches."""
    if not reasons:
        return {"reason": "never_arrived", "text": "never arrived in this log: check the spelling"}
    if len(reasons) == 1 and reasons[0][0] == entry:
        return {"reason": reasons[0][1].code, "text": reasons[0][1].text}
    counts = Counter(reason.code for _, reason in reasons)
    # Those that were there say the most.
    telling = sorted(reasons, key=lambda pair: pair[1].code in ("gone", "not_arrived"))
    tally = ", ".join(f"{count:,} {code.replace('_', ' ')}" for code, count in counts.items())
    matching = "with this tag" if entry.startswith(TAG) else "that it names"
    return {
        "reason": telling[0][1].code,
        "text": f"of the items {matching}: {tally}",
        "matches": [
            {"item": item, "reason": reason.code, "text": reason.text}
            for item, reason in telling[:_MATCHES_SHOWN]
        ],
    }
