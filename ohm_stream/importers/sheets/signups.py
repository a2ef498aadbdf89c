"""A sign-up sheet's listings."""

from collections.abc import Iterator, Sequence

from ohm_stream.importers.listings import TITLE_CHARS, Hints, Imported, Listing
from ohm_stream.importers.remarks import Remarks
from ohm_stream.importers.sheets.answers import Answer, read_answers
from ohm_stream.importers.sheets.cells import Row, loosely
from ohm_stream.importers.sheets.columns.choice_lists import holds_one
from ohm_stream.importers.sheets.columns.grids import Grid
from ohm_stream.importers.sheets.columns.header import find_table
from ohm_stream.importers.sheets.columns.layout import Layout, find_layout
from ohm_stream.importers.sheets.columns.report import parts_of, report_doubts, report_matches
from ohm_stream.importers.sheets.columns.table import Unclear, cell_text
from ohm_stream.importers.sheets.columns.tags import tags_in
from ohm_stream.importers.sheets.columns.times import time_text
from ohm_stream.importers.sheets.corrections import latest_answers
from ohm_stream.importers.sheets.dates import Dates
from ohm_stream.importers.sheets.listings import Offer, SheetListings
from ohm_stream.importers.sheets.people import identified
from ohm_stream.importers.sheets.rankings import Choices
from ohm_stream.importers.sheets.splitting import split_names


def read(rows: Sequence[Row], hints: Hints, remarks: Remarks) -> Imported:
    table = find_table(rows, hints, remarks)
    if not table.rows:
        raise remarks.refusal("", f"nobody was found below the header in {table.place}: fill it in")
    try:
        layout = find_layout(table, hints)
    except Unclear as unclear:
        raise remarks.refusal(table.place, str(unclear)) from None
    report_doubts(layout, table.place, hints, remarks)
    answers = identified(read_answers(table, layout, hints, remarks), layout, remarks)
    answers = latest_answers(answers, layout, hints, remarks)
    times = _Times(answers, layout, hints, remarks)
    spellings: dict[str, str] = {}
    offers = []
    for answer in answers:
        listing = Listing(answer.row.place, answer.person and str(answer.person), answer.item)
        tags = (tag for column in layout.tags for tag in tags_in(column.cells[answer.position]))
        listing.tags = [spellings.setdefault(loosely(tag), tag) for tag in tags]
        if title := cell_text(layout.title, answer.position):
            listing.meta["title"] = title[:TITLE_CHARS]
        if fault := times.fill_in(listing, answer):
            remarks.leave_out(listing.place, fault)
        else:
            offers.append(Offer(answer, listing))
    choices = Choices(SheetListings(offers, hints.settles_together, remarks), remarks)
    for offer in offers:
        offer.listing.ranking = choices.ranking(
            offer, _names(offer.answer, layout, choices, remarks)
        )
    report_matches(choices.matched, choices.unknown, layout, remarks)
    return Imported([offer.listing for offer in offers], "a sign-up sheet", parts_of(layout, hints))


def _names(answer: Answer, layout: Layout, choices: Choices, remarks: Remarks) -> Iterator[str]:
    if isinstance(layout.choices, Grid):
        yield from layout.choices.ranked(answer.row, answer.item, remarks)
        return
    for column in layout.choices.columns:
        yield from split_names(column.cells[answer.position], choices.knows, holds_one(column))
    for cell in answer.spilt:
        yield from split_names(cell, choices.knows, holds_one=False)


class _Times:
    def __init__(
        self, answers: Sequence[Answer], layout: Layout, hints: Hints, remarks: Remarks
    ) -> None:
        self._columns = {
            "arrival": layout.arrival,
            "departure": layout.departure,
            "expires": layout.expires if hints.settles_together else [],
        }
        texts = (
            time_text(c, answer.position) for answer in answers for c in self._columns.values()
        )
        self._dates = Dates([*filter(None, texts)], hints.day_first, hints.timezone, remarks)
        self._remarks = remarks

    def fill_in(self, listing: Listing, answer: Answer) -> str | None:
        """Gives the reason if they cannot be."""
        arrival, departure, expiry = (
            self._dates.read(f"{listing.place}, {role}", text)
            if (text := time_text(columns, answer.position))
            else None
            for role, columns in self._columns.items()
        )
        if arrival is None and self._columns["arrival"] and listing.agent:
            self._remarks.warn(listing.place, "no arrival, so she is there from the start")
        if arrival is not None and departure is not None and departure < arrival:
            return "the departure is before the arrival: mend one"
        if arrival is not None and expiry is not None and expiry < arrival:
            return "its item expires before the arrival: mend one"
        if departure is not None and expiry is not None:
            departure = min(departure, expiry)
        if listing.agent is None and departure is not None:
            departure, expiry = None, departure
        listing.at_us, listing.departs_at_us, listing.expires_at_us = arrival, departure, expiry
        return None
