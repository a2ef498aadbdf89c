"""Reads any file as the events of one market in which nobody leaves by herself."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ohm_stream.formats.files import as_utf8
from ohm_stream.formats.log_markets import Replay
from ohm_stream.formats.log_start import start_of, without_spent
from ohm_stream.formats.logs import split_batches
from ohm_stream.formats.one_round import is_closing
from ohm_stream.formats.replay_warnings import examples
from ohm_stream.importers.events import START_US, as_events
from ohm_stream.importers.listings import Hints, Imported
from ohm_stream.importers.reading import FORMATS, check_format, is_log, read_data, whole_file
from ohm_stream.importers.remarks import Remarks
from ohm_stream.market import limits
from ohm_stream.market.cutting import cut
from ohm_stream.market.decoding.codec import decode
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected, quoted, suggestion
from ohm_stream.market.events import DEFAULT_MARKET, Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.nodes import NOTHING

Placed = list[tuple[str, Event]]
_LOG = "log"
# Those that say who is there, what she wants and what she holds.
_KEPT = ("arrival", "rerank", "withdraw", "vacancy", "book", "unbook")


class Entrants(NamedTuple):
    opening: Event
    events: Placed
    imported: Imported | None  # unless the file is a log


def read_entrants(
    path: str, market: str | None, longest: int | None, hints: Hints, remarks: Remarks
) -> Entrants:
    check_format("--from", hints.format, (*FORMATS, _LOG))
    data, imported = whole_file(path, remarks), None
    if hints.format == _LOG or (hints.format is None and is_log(data, remarks)):
        if hints.columns or hints.ignored:
            remarks.warn("", "it is no sheet, so --column and --ignore match nothing")
        if hints.lottery is not None:
            cure = "leave it out, and give each arrival its `priority`"
            raise remarks.refusal("", f"--lottery draws no numbers for a log: {cure}")
        if hints.empty:
            cure = "leave it out, and add a `vacancy` event for each"
            raise remarks.refusal("", f"--empty adds no items to a log: {cure}")
        placed = _of_one_market(list(_log_events(data, remarks)), market, remarks)
        if any(event["type"] in ("forget", "state") for _, event in placed):
            placed = _remembered(placed, remarks)
    else:
        imported = read_data(path, data, hints, remarks)
        places = {listing.agent: listing.place for listing in imported.listings}
        events = as_events(imported.listings, market, hints, remarks)
        placed = [(places[e["agent"]] if "agent" in e else e.get("id", ""), e) for e in events]
    kept = [pair for pair in placed if pair[1]["type"] in _KEPT and not is_closing(pair[1])]
    if not any(event["type"] == "arrival" for _, event in kept):
        raise remarks.refusal("", "nobody arrives in it: check the file")
    if old := next((place for place, event in placed if event["type"] == "round"), None):
        remarks.note(old, "its own rounds are not held: everyone takes part in a new one")
    opening = _opening(placed, longest, remarks)
    times = [event["at"] for _, event in (placed[0], *kept) if "at" in event]
    opening["at"] = max(times, default=START_US)
    if _has_copies(kept) and not opening.get("copies"):
        remarks.warn("", "an item is listed more than once, so its listings count as copies")
        opening["copies"] = True
    where = Event(market=name) if (name := market or kept[0][1].get("market")) else Event()
    for _, event in kept:
        event.pop("at", None)
        event.pop("departs_at", None)
        event.pop("expires_at", None)
        event.update(where)
    return Entrants(opening | where, kept, imported)


def _log_events(data: bytes, remarks: Remarks) -> Iterator[tuple[str, Event]]:
    for batch in split_batches(as_utf8(iter([data]), remarks.name), remarks.name):
        for number, raw in batch:
            try:
                yield f"line {number}", decode(raw)
            except Rejected as rejection:
                leave_out(f"line {number}", rejection, remarks)


def leave_out(place: str, rejection: Rejected, remarks: Remarks) -> None:
    remarks.leave_out(place, f"{rejection.message} [{rejection.code}]", "rejected events")


def _of_one_market(placed: Placed, market: str | None, remarks: Remarks) -> Placed:
    """Markets never trade with each other, and may use the same names."""
    markets: dict[str, Placed] = {}
    for place, event in placed:
        markets.setdefault(event.get("market", DEFAULT_MARKET), []).append((place, event))
    if len(markets) < 2:
        return placed
    if market is None:
        cause = f"it has several markets ({examples(markets)})"
        raise remarks.refusal("", f"{cause}: choose one with --market")
    if market not in markets:
        cure = suggestion(market, markets)
        raise remarks.refusal("", f"it has no market {quoted(market)}: {cure}")
    return markets[market]


def _remembered(placed: Placed, remarks: Remarks) -> Placed:
    """As an export would have them, but with ordinary events for its state."""
    replay, accepted = Replay(), Placed()
    for place, event in placed:
        try:
            accepted += [(place, event)] * (replay.apply(event) is not None)
        except Rejected as rejection:
            leave_out(place, rejection, remarks)
    before_us = max((event.get("before", 0) for _, event in accepted), default=0)
    beginning = cut((event for _, event in accepted), before_us) if before_us else None
    if beginning is None:
        return accepted
    driver = Driver(beginning.events[0]["market"], MarketSettings())
    for event in beginning.events:
        driver.decide(event)
    start = start_of(driver.state, beginning.events[-1])
    assert start
    remarks.note("", f"those who left before {format_time(before_us)} are forgotten, and left out")
    kept, persons = [accepted[0]], dict[str, str]()
    for place, event in [("its state", x) for x in start.events] + accepted[beginning.replaced :]:
        if event["type"] == "arrival":
            persons[event["agent"]] = event.get("person", event["agent"])
        if "groups" in event:
            event = without_spent(event, persons[event["agent"]], start.spent)
        kept.append((place, event))
    return kept


def _opening(placed: Placed, longest: int | None, remarks: Remarks) -> Event:
    """Of the file's own settings, it keeps those that say which swaps are possible."""
    place, first = placed[0]
    try:
        own = MarketSettings().for_market(first)
    except Rejected as rejection:
        raise remarks.refusal(place, rejection.message) from None
    if own.has_proposals:
        remarks.note(
            place, "it has `confirm_within`, but here swaps are made, and no answer counts"
        )
    longest = longest or own.longest
    if own.calendars and longest and longest > (most := limits.LONGEST_WITH_CALENDARS):
        raise remarks.refusal(place, f"it has calendars, so give --longest {most} at most")
    mechanism = f"sd-safe:longest={longest}" if longest else "sd-safe"
    opening = Event(type="open", mechanism=mechanism, clock="event", settle="together")
    if own.copies:
        opening["copies"] = True
    return opening | own._replace(waitlist=False, confirm_within_us=None).board_rules()


def _has_copies(placed: Placed) -> bool:
    """Under its own times, an item's name may have come again once its listing had gone."""
    items: dict[tuple[str, str], str] = {}
    counts = Counter[str]()
    for _, event in placed:
        if event["type"] in ("arrival", "vacancy"):
            key, item = (event["type"], event.get("agent") or event["id"]), _item_of(event)
            if key not in items and item != NOTHING:
                items[key] = item
                counts[item] += 1
                if counts[item] > 1:
                    return True
        elif event["type"] == "withdraw":
            gone = event.get("item") or items.get(("arrival", event["agent"]), "")
            counts[gone] = 0
    return False


def _item_of(event: Event) -> str:
    return event.get("item") or event["agent"]
