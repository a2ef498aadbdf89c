"""A math trade's listings: an agent for each item, named as it is."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat

from ohm_stream.formats.replay_warnings import examples
from ohm_stream.importers.listings import Hints, Imported, Listing, Trade
from ohm_stream.importers.remarks import Remarks
from ohm_stream.importers.wants.options import SCHEMES
from ohm_stream.importers.wants.parsing import DUMMY, WantFile
from ohm_stream.importers.wants.unhonoured import report_cash_bids, report_for_import
from ohm_stream.mechanisms.swaps.nodes import ONE

Wants = dict[str, dict[str, int]]  # the ranks of the keys that each list wants, by its own key
_MOST_COST = 10**9  # so that sums stay exact in the solver's floats


def read(text: str, hints: Hints, remarks: Remarks) -> Imported:
    """An item's user and title come back in `meta`."""
    file = WantFile(text, remarks)
    wants = {key: file.ranks(own, hints.settles_together) for key, own in file.lists.items()}
    listings = {}
    for key, own in file.lists.items():
        if not key.startswith(DUMMY):
            facts = {"user": own.user, "title": (file.titles or {}).get(key, "")}
            meta = {name: fact for name, fact in facts.items() if fact}
            listings[key] = Listing(
                own.place, own.item, own.item, meta=meta, has_known_entries=True
            )
    if hints.settles_together:
        _rank_with_groups(listings, file, wants)
    else:
        for key, listing in listings.items():
            reached = (want for want in _reached(key, wants) if not want.startswith(DUMMY))
            listing.ranking = [file.lists[want].item for want in reached]
    report_cash_bids(file, remarks)
    _check_wanted(listings, file, hints, remarks)
    if unlisted := [name for name in file.titles or () if name not in file.lists]:
        remarks.warn("", f"official names with no want list cannot trade: {examples(unlisted)}")
    if not hints.is_for_a_round:
        report_for_import(file.options, remarks)
    parts = {}
    if dummies := len(file.lists) - len(listings):
        parts["dummies"] = f"{dummies:,}, {'as groups' if hints.settles_together else 'flattened'}"
    if dummies and not hints.settles_together:
        remarks.warn(
            "",
            f'dummies were flattened ({dummies:,}), so their "at most one of these" is not '
            "enforced: a user may get several. To enforce it, give --settle together",
        )
    costs = _costs(file, wants, remarks) if hints.is_for_a_round else None
    heads = {
        own.place: f"({own.user}) {own.item}" if own.user else own.item
        for own in (*file.lists.values(), *file.skipped)
    }
    trade = Trade(file.options, costs, heads, unlisted)
    return Imported(list(listings.values()), "want lists", parts, trade)


def _costs(file: WantFile, wants: Wants, remarks: Remarks) -> dict[str, list[int]] | None:
    """A dummy's own list costs nothing."""
    if file.options.scheme is None:
        return None
    costs, cost_of = {}, SCHEMES[file.options.scheme]
    for key, own in file.lists.items():
        if key.startswith(DUMMY):
            continue
        ranks = wants[key].values()
        costs[own.item] = list(map(cost_of, ranks, repeat(len(ranks))))
        if max(costs[own.item], default=0) > _MOST_COST:
            cure = "take some semicolons out, or make the file's steps smaller"
            raise remarks.refusal(own.place, f"a want costs over {_MOST_COST:,}: {cure}")
    return costs


def _reached(key: str, wants: Mapping[str, Iterable[str]]) -> Iterator[str]:
    """Her wants, with each dummy followed by its own."""
    seen, stack = {key}, list(wants[key])[::-1]
    while stack:
        if (want := stack.pop()) not in seen:
            seen.add(want)
            yield want
            if want.startswith(DUMMY):
                stack += list(wants[want])[::-1]


def _rank_with_groups(listings: dict[str, Listing], file: WantFile, wants: Wants) -> None:
    """Users are persons, and dummies are their groups."""
    entry_of = {key: ONE * key.startswith(DUMMY) + own.item for key, own in file.lists.items()}
    entries = {key: list(map(entry_of.__getitem__, keys)) for key, keys in wants.items()}
    dummies = {key: own.item for key, own in file.lists.items() if key.startswith(DUMMY)}
    inner = {key: list(filter(dummies.__contains__, keys)) for key, keys in wants.items()}
    spellings: dict[str, str] = {}
    for key, listing in listings.items():
        listing.ranking = entries[key]
        if user := file.lists[key].user:
            listing.person = spellings.setdefault(file.fold(user), user)
            listing.groups = {dummies[each]: entries[each] for each in _reached(key, inner)}


def _check_wanted(
    listings: dict[str, Listing], file: WantFile, hints: Hints, remarks: Remarks
) -> None:
    lists = (each for own in listings.values() for each in (own.ranking, *own.groups.values()))
    if any(not entry.startswith(ONE) for entries in lists for entry in entries):
        return
    if hints.format or file.options.written or file.titles or file.has_colons:
        remarks.fail("no want matches another user's item, so nobody can trade: check the names")
    else:
        cure = "if it is a spreadsheet, give it a header with name, item and choices"
        raise remarks.refusal("", f"read as want lists, but none wants another's item: {cure}")
