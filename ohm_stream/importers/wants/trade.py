"""A math trade's listings: an agent for each item, named as it is."""

from collections.abc import Iterator

from ohm_stream.formats.replay_warnings import examples
from ohm_stream.importers.listings import Hints, Imported, Listing
from ohm_stream.importers.remarks import Remarks
from ohm_stream.importers.wants.parsing import DUMMY, WantFile
from ohm_stream.importers.wants.unhonoured import report_cash_bids, report_options
from ohm_stream.market.errors import quoted
from ohm_stream.mechanisms.swaps.nodes import ONE

Wants = dict[str, list[str]]  # the keys that each list wants, by its own key


def read(text: str, hints: Hints, remarks: Remarks) -> Imported:
    """An item's user and title come back in `meta`."""
    file = WantFile(text, remarks)
    wants = {key: list(file.checked(own)) for key, own in file.lists.items()}
    listings = {}
    for key, own in file.lists.items():
        if not key.startswith(DUMMY):
            facts = {"user": own.user, "title": (file.titles or {}).get(key, "")}
            meta = {name: fact for name, fact in facts.items() if fact}
            listings[key] = Listing(own.place, own.item, own.item, meta=meta)
    if hints.settles_together:
        _rank_with_groups(listings, file, wants, remarks)
    else:
        for key, listing in listings.items():
            reached = (want for want in _reached(key, wants) if not want.startswith(DUMMY))
            listing.ranking = [file.lists[want].item for want in reached]
    report_cash_bids(file, remarks)
    _check_wanted(listings, file, hints, remarks)
    if unlisted := [name for name in file.titles or () if name not in file.lists]:
        remarks.warn("", f"official names with no want list cannot trade: {examples(unlisted)}")
    report_options(file, remarks)
    parts = {}
    if dummies := len(file.lists) - len(listings):
        parts["dummies"] = f"{dummies:,}, {'as groups' if hints.settles_together else 'flattened'}"
    if dummies and not hints.settles_together:
        remarks.warn(
            "",
            f'dummies were flattened ({dummies:,}), so their "at most one of these" is not '
            "enforced: a user may get several. To enforce it, give --settle together",
        )
    return Imported(list(listings.values()), "want lists", parts)


def _reached(key: str, wants: Wants) -> Iterator[str]:
    """Her wants, with each dummy followed by its own."""
    seen, stack = {key}, wants[key][::-1]
    while stack:
        if (want := stack.pop()) not in seen:
            seen.add(want)
            yield want
            if want.startswith(DUMMY):
                stack += wants[want][::-1]


def _rank_with_groups(
    listings: dict[str, Listing], file: WantFile, wants: Wants, remarks: Remarks
) -> None:
    """Users are persons, and dummies are their groups."""
    entry_of = {key: ONE * key.startswith(DUMMY) + own.item for key, own in file.lists.items()}
    entries = {key: [entry_of[want] for want in keys] for key, keys in wants.items()}
    inner = {key: [want for want in keys if want.startswith(DUMMY)] for key, keys in wants.items()}
    spellings: dict[str, str] = {}
    for key, listing in listings.items():
        if user := file.lists[key].user:
            listing.person = spellings.setdefault(file.fold(user), user)
            listing.ranking = entries[key]
            listing.groups = {file.lists[each].item: entries[each] for each in _reached(key, inner)}
            continue
        listing.ranking = [entry for entry in entries[key] if not entry.startswith(ONE)]
        for dummy in inner[key]:
            text = f"the dummy {quoted(file.lists[dummy].item)} is skipped, as it protects no user"
            cure = "start this list and the dummy's with (user)"
            remarks.warn(listing.place, f"{text}: {cure}", "dummies with no user")


def _check_wanted(
    listings: dict[str, Listing], file: WantFile, hints: Hints, remarks: Remarks
) -> None:
    lists = (each for own in listings.values() for each in (own.ranking, *own.groups.values()))
    if any(not entry.startswith(ONE) for entries in lists for entry in entries):
        return
    if hints.format or file.options or file.titles or file.has_colons:
        remarks.fail("no want matches another user's item, so nobody can trade: check the names")
    else:
        cure = "if it is a spreadsheet, give it a header with name, item and choices"
        raise remarks.refusal("", f"read as want lists, but none wants another's item: {cure}")
