"""How one setup does against another, in words."""

from ohm_stream.analysis.compare.setups import Gap, Setup
from ohm_stream.analysis.prose import people
from ohm_stream.analysis.report.tables import rough

_UNITS = {"d": "day", "h": "hour", "m": "minute", "s": "second"}


def wait(setup: Setup) -> str:
    if not setup.wait_s:
        return "none"
    text = rough(setup.wait_s)
    number, unit = text[:-1], _UNITS[text[-1]]
    return f"{number} {unit}{'s' * (number != '1')}"


def waits(least: Setup, most: Setup, instead: Setup) -> str:
    """As in "a wait of 2 days to 3 days instead of none"."""
    span = " to ".join(dict.fromkeys([wait(least), wait(most)]))
    return f"{f'a wait of {span}' if most.wait_s else 'no wait'} instead of {wait(instead)}"


def contrast(ours: Setup, theirs: Setup) -> str:
    """What follows "it" or a name, as in "leaves 9 people better off instead of 10, and …"."""
    return _outcome(ours, theirs) + _waiting(ours, theirs)


def _outcome(ours: Setup, theirs: Setup) -> str:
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
    elif a["trades"] != b["trades"]:
        return f"leaves {people(a['trades'])} better off instead of {b['trades']:,}"
    return f"leaves as many people better off{_choices(ours, theirs) or ', with choices as good'}"


def _choices(ours: Setup, theirs: Setup) -> str:
    if (gap := ours.lead(theirs, "rank")).is_real:
        which = "better" if gap.mean > 0 else "worse"
        a, b = (f"{each.row['mean_rank']:.2f}" for each in (ours, theirs))
        if a == b:
            return f", with very slightly {which} choices"
        return f", with {which} choices (a mean rank of {a} against {b})"
    if (gap := ours.lead(theirs, "first")).is_real:
        return f", with {'more' if gap.mean > 0 else 'fewer'} first choices"
    return ""


def _waiting(ours: Setup, theirs: Setup) -> str:
    if ours.wait_s is None or theirs.wait_s is None:
        return ""
    if ours.waits_longer(theirs) or theirs.waits_longer(ours):
        return f", and means {waits(ours, ours, theirs)}"
    is_unsure = "runs" in ours.row and "settle" in ours.row and wait(ours) != wait(theirs)
    return f", and the wait is {'not clearly different' if is_unsure else 'the same'}"
