"""How one choice does against another, in words."""

from ohm_stream.analysis.compare.choices import Choice, Gap
from ohm_stream.analysis.report.tables import rough

_UNITS = {"d": "day", "h": "hour", "m": "minute", "s": "second"}


def people(count: int, kind: str = "") -> str:
    return " ".join(filter(None, (f"{count:,}", kind, "person" if count == 1 else "people")))


def wait(choice: Choice) -> str:
    if not choice.wait_s:
        return "0"
    text = rough(choice.wait_s)
    number, unit = text[:-1], _UNITS[text[-1]]
    return f"{number} {unit}{'s' * (number != '1')}"


def contrast(ours: Choice, theirs: Choice) -> str:
    """What follows "it" or a name, as in "leaves 2 more people better off, and …"."""
    return _outcome(ours, theirs) + _waiting(ours, theirs)


def _outcome(ours: Choice, theirs: Choice) -> str:
    a, b = ours.row, theirs.row
    if "runs" in a:
        gap = Gap.between(*([run["better"] for run in each.runs] for each in (ours, theirs)))
        shares = f"{a['better']:.1%} against {b['better']:.1%}"
        if gap.is_real:
            size = f"{abs(gap.mean) * 100:.1f} ±{gap.margin * 100:.1f} points"
            shares += f", a gap of {size} run for run" * bool(gap.margin)
            which = "more" if gap.mean > 0 else "fewer"
            return f"leaves {which} people better off ({shares})"
        if gap.margin:
            within = "a gap that is within its confidence interval"
            return f"leaves {shares} better off, {within}{_choices(ours, theirs)}"
    elif more := a["trades"] - b["trades"]:
        counts = f"{a['trades']:,} against {b['trades']:,}"
        return f"leaves {people(abs(more), 'more' if more > 0 else 'fewer')} better off ({counts})"
    return f"leaves as many people better off{_choices(ours, theirs) or ', with choices as good'}"


def _choices(ours: Choice, theirs: Choice) -> str:
    if (gap := ours.lead(theirs, "rank")).is_real:
        which = "better" if gap.mean > 0 else "worse"
        a, b = (f"{each.row['mean_rank']:.2f}" for each in (ours, theirs))
        if a == b:
            return f", with very slightly {which} choices"
        return f", with {which} choices (a mean rank of {a} against {b})"
    if (gap := ours.lead(theirs, "first")).is_real:
        return f", with {'more' if gap.mean > 0 else 'fewer'} first choices"
    return ""


def _waiting(ours: Choice, theirs: Choice) -> str:
    if ours.wait_s is None or theirs.wait_s is None:
        return ""
    if (is_longer := ours.waits_longer(theirs)) or theirs.waits_longer(ours):
        waits = f"{wait(ours)} against {wait(theirs)}"
        return f", and the wait is {'longer' if is_longer else 'shorter'} ({waits})"
    is_unsure = "runs" in ours.row and "settle" in ours.row and wait(ours) != wait(theirs)
    return f", and the wait is {'not clearly different' if is_unsure else 'the same'}"
