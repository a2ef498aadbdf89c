"""A sign-up sheet: a row a person."""

from collections.abc import Iterator, Sequence

from ohm_stream.formats.imports.choices import BLANKS, SEPARATOR, Choices, loosely
from ohm_stream.formats.imports.columns import Header, Row, find_header
from ohm_stream.formats.imports.dates import Dates
from ohm_stream.formats.imports.listings import Listing, Remarks
from ohm_stream.market.errors import quoted
from ohm_stream.mechanisms.agent import TAG

_TIMES = ("arrival", "departure")


class _Entry:
    def __init__(self, row: Row, header: Header) -> None:
        self.place = f"row {row.number}"
        self.cells = {
            role: [row.cells[i] for i in indexes if i < len(row.cells) and row.cells[i]]
            for role, indexes in header.columns.items()
        }
        self.spilt = [cell for cell in row.cells[_width(header) :] if cell]
        # Choices that were typed without quotes run on past the last column.
        if header.columns["choices"][-1] == _width(header) - 1:
            self.cells["choices"] += self.spilt
            self.spilt = []

    def text(self, role: str) -> str:
        text = " ".join(self.cells.get(role, ()))
        if role not in _TIMES:
            return text
        # A spreadsheet's date cell holds a midnight, which a time beside it replaces.
        return "" if loosely(text) in BLANKS else text.replace("T00:00:00 ", " ")


def _width(header: Header) -> int:
    return max(index for index, title in enumerate(header.row.cells) if title) + 1


def read(
    rows: Sequence[Row],
    named: Sequence[str],
    day_first: bool | None,
    timezone: str | None,
    remarks: Remarks,
) -> list[Listing]:
    header = find_header(rows, named, remarks)
    below = (r for r in rows if r.number > header.row.number and r.cells != header.row.cells)
    entries = list(_whole([_Entry(row, header) for row in below], header, remarks))
    times = [text for e in entries for role in _TIMES if (text := e.text(role))]
    dates = Dates(times, day_first, timezone, remarks)
    spellings: dict[str, str] = {}
    listings, kept = [], []
    for entry in entries:
        agent, item = entry.text("agent") or entry.text("item"), entry.text("item")
        listing = Listing(entry.place, agent, item or agent)
        for cell in entry.cells.get("tags", ()):
            tags = (part.strip().removeprefix(TAG) for part in SEPARATOR.split(cell)[::2])
            named_tags = (tag for tag in tags if loosely(tag) not in BLANKS)
            listing.tags += [spellings.setdefault(loosely(tag), tag) for tag in named_tags]
        if _read_times(entry, listing, dates, remarks):
            listings.append(listing)
            kept.append(entry)
    choices = Choices(listings, remarks)
    for listing, entry in zip(listings, kept, strict=True):
        listing.ranking = choices.ranking(entry.place, entry.cells["choices"])
    return listings


def _whole(entries: list[_Entry], header: Header, remarks: Remarks) -> Iterator[_Entry]:
    """Those that list one new person and one new item."""
    first_seen: dict[tuple[str, str], str] = {}
    for entry in entries:
        item = entry.text("item" if "item" in header.columns else "agent")
        names = {"agent": entry.text("agent") or item, "item": item}
        repeats = [
            f"the {role} {quoted(name)} is in {first_seen[role, loosely(name)]} too: "
            "delete one row, or give each its own name"
            for role, name in names.items()
            if (role, loosely(name)) in first_seen
        ]
        if entry.spilt:
            cure = "put quotes around a cell that holds the separator"
            remarks.leave_out(entry.place, f"it has more cells than the header: {cure}")
        elif "arrival" in header.columns and not any(map(entry.text, ("choices", *_TIMES))):
            remarks.leave_out(
                entry.place, "it has no times and no choices: fill it in, or delete it"
            )
        elif not item.strip("-–— ") or item.startswith(TAG):
            remarks.leave_out(entry.place, "it names no item: fill it in, or delete the row")
        elif repeats:
            remarks.leave_out(entry.place, repeats[0])
        else:
            if "agent" in header.columns and not entry.text("agent"):
                remarks.warn(entry.place, "no name, so she is named as her item is")
            first_seen |= {(role, loosely(name)): entry.place for role, name in names.items()}
            yield entry


def _read_times(entry: _Entry, listing: Listing, dates: Dates, remarks: Remarks) -> bool:
    arrival, departure = (
        dates.read(f"{entry.place}, {role}", text) if (text := entry.text(role)) else None
        for role in _TIMES
    )
    if arrival is None and "arrival" in entry.cells:
        remarks.warn(entry.place, "no arrival, so she is there from the start")
    if arrival is not None and departure is not None and departure < arrival:
        remarks.leave_out(entry.place, "the departure is before the arrival: mend one")
        return False
    listing.at_us, listing.departs_at_us = arrival, departure
    return True
