"""Warns of what a file of want lists asks for, and a market does not do."""

import re

from ohm_stream.formats.replay_warnings import examples
from ohm_stream.importers.remarks import Remarks
from ohm_stream.importers.wants.parsing import WantFile

_HONOURED = ("CASE-SENSITIVE", "REQUIRE-COLONS", "REQUIRE-USERNAMES", "ALLOW-DUMMIES")
# What happens instead, by a pattern of the option's name. The first that matches counts.
_INSTEAD = {
    r".*PRIORITIES": "wants keep their order, but no sum of priorities is minimised",
    r"(BIG|SMALL)-STEP=.*": "a want adds 1 to the priority, and a semicolon 9",
    r"METRIC=.*": "max-trades maximises the items that trade, and nothing else",
    r"NONTRADE-COST=.*": "any want is better than no trade",
    r"(ITERATIONS|SEED|SHRINK)\b.*": "there is one result, and no search among equal ones",
    r"(HIDE|SHOW|SORT)-.*|VERBOSE": "the layout of the results is that of `replay --format`",
    r".*": "ohm-stream has no such option",
}
_MONEY = re.compile(r"[$€£][\d.,]+|[\d.,]+[$€£]")
_LIMIT = "LIMIT"


def report_options(file: WantFile, remarks: Remarks) -> None:
    by_effect: dict[str, list[str]] = {}
    for option, written in file.options.items():
        if option not in _HONOURED:
            effect = next(text for name, text in _INSTEAD.items() if re.fullmatch(name, option))
            by_effect.setdefault(effect, []).append(written[:80])
    for effect, options in by_effect.items():
        remarks.warn("", f"not honoured: {', '.join(options)}: {effect}")
    if not any(option.endswith("PRIORITIES") for option in file.options):
        remarks.warn("", "it sets no priorities, so the order of wants may mean nothing")


def report_cash_bids(file: WantFile, remarks: Remarks) -> None:
    """One list for `$50` is an item like any other. Bids show in the lists that cannot count."""
    lists = [*file.lists.values(), *file.skipped]
    sums = [own.item for own in file.skipped if _MONEY.fullmatch(own.item)]
    for own in lists:
        is_limit = own.item.upper() == _LIMIT
        if is_limit and own.wants and all(want.isdecimal() for want in own.wants):
            sums.append(own.item)
        for want in filter(_MONEY.fullmatch, own.wants):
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
