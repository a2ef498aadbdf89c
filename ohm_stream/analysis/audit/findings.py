"""What an audit says about one check."""

from typing import Any, Literal, NamedTuple

Verdict = Literal["holds", "broken", "undecided"]
WITNESSES = 10


class Finding(NamedTuple):
    check: str
    verdict: Verdict
    summary: str
    witness: list[str]
    details: dict[str, Any]


def finding(check: str, verdict: Verdict, summary: str, *witness: str, **details: Any) -> Finding:
    return Finding(check, verdict, summary, list(witness), details)


def of_faults(check: str, when_none: str, faults: list[str]) -> Finding:
    if not faults:
        return finding(check, "holds", when_none)
    summary = f"{len(faults):,} case{'s' * (len(faults) > 1)}"
    return finding(check, "broken", summary, *faults[:WITNESSES], cases=len(faults))


def no_lie_pays(check: str, tried: int, exhaustive: bool) -> Finding:
    if exhaustive:
        summary = f"no lie pays: the search was exhaustive ({tried:,} tried)"
        return finding(check, "holds", summary, tried=tried, exhaustive=True)
    summary = f"none of {tried:,} lies pays, but the search was not exhaustive"
    return finding(check, "undecided", summary, tried=tried, exhaustive=False)
