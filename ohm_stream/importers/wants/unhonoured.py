"""Warns of what a file of want lists asks for, and a market does not do."""

import re
from collections.abc import Callable, Sequence

from ohm_stream.formats.replay_warnings import examples
from ohm_stream.importers.remarks import Remarks
from ohm_stream.importers.wants.options import SCHEMES, STEP, TradeOptions
from ohm_stream.importers.wants.parsing import WantFile

_READING = ("CASE-SENSITIVE", "REQUIRE-COLONS", "REQUIRE-USERNAMES", "ALLOW-DUMMIES")
_METRIC = "METRIC=USERS-TRADING"
_LAYOUT = re.compile(
    r"HIDE-(LOOPS|SUMMARY|NONTRADES|ERRORS|REPEATS|STATS)|SHOW-MISSING|SORT-BY-ITEM"
)
_NEEDLESS = re.compile(r"(ITERATIONS|SEED|SHRINK)=.*|(SHRINK-)?VERBOSE")
# Why no command honours it, by a pattern of the option. The first that matches counts.
_NEVER = {
    r"(BIG|SMALL)-STEP\b.*": "write a step as BIG-STEP=9, with nine digits at most",
    r"METRIC\b.*": "the only metric is Users-Trading",
    r"NONTRADE-COST\b.*": "any want is better than no trade",
    r"SHOW-ELAPSED-TIME": "the results are the same on every run, so they give no time",
    r".*": "ohm-stream has no such option",
}
_MONEY = re.compile(r"[$€£][\d.,]+|[\d.,]+[$€£]")
_LIMIT = "LIMIT"


def report_for_import(options: TradeOptions, remarks: Remarks) -> None:
    _report(options, lambda _: "a log cannot ask for it, but `ohm-stream solve` can", remarks)
    if not options.scheme:
        remarks.warn("", "it sets no priorities, so the order of wants may mean nothing")


def report_for_round(
    options: TradeOptions, aims: Sequence[str], has_loops: bool, remarks: Remarks
) -> None:
    def obstacle(option: str) -> str | None:
        if option == _METRIC:
            return None if "people" in aims else "--aims leaves out people"
        if _LAYOUT.fullmatch(option):
            return None if has_loops else "that is for --format trade-loops"
        if not options.scheme:
            return "the file has no priority scheme, such as LINEAR-PRIORITIES"
        if option in SCHEMES and option != options.scheme:
            return f"the later {options.scheme} counts"
        return None if "ranks" in aims else "--aims leaves out ranks"

    _report(options, obstacle, remarks)


def _report(options: TradeOptions, obstacle: Callable[[str], str | None], remarks: Remarks) -> None:
    """`obstacle` is asked about those that a round can honour."""
    by_cause: dict[str, list[str]] = {}
    needless = []
    for option, written in options.written.items():
        cause = None
        if option in (*SCHEMES, _METRIC) or STEP.fullmatch(option) or _LAYOUT.fullmatch(option):
            cause = obstacle(option)
        elif _NEEDLESS.fullmatch(option):
            needless.append(written[:80])
        elif option not in _READING:
            cause = next(text for name, text in _NEVER.items() if re.fullmatch(name, option))
        if cause:
            by_cause.setdefault(cause, []).append(written[:80])
    for cause, named in by_cause.items():
        remarks.warn("", f"not honoured: {', '.join(named)}: {cause}")
    if needless:
        remarks.note("", f"needless: {', '.join(needless)}: `solve` finds the best in one search")


def report_cash_bids(file: WantFile, remarks: Remarks) -> None:
    """One list for `$50` is an item like any other. Bids show in the lists that cannot count."""
    lists = [*file.lists.values(), *file.skipped]
    sums = [own.item for own in file.skipped if _MONEY.fullmatch(own.item)]
    for own in lists:
        is_limit = own.item.upper() == _LIMIT
        if not (is_limit or any(sign in own.wants for sign in "$€£")):
            continue
        wants = [word.partition("=")[0] for word in own.wants.split() if word != ";"]
        if is_limit and wants and all(want.isdecimal() for want in wants):
            sums.append(own.item)
        for want in filter(_MONEY.fullmatch, wants):
            if is_limit:
                sums += [want, own.item]
            elif file.fold(want) not in file.lists and file.fold(want) not in (file.titles or ()):
                sums.append(want)
    if sums:
        remarks.warn(
            "",
            f"not honoured: cash bids and limits ({examples(dict.fromkeys(sums))}): no money "
            "moves here, and each of these is at most one user's item. Take the bids out, or list "
            "each sum as an item with a name of its own",
        )
