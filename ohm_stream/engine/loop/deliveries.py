"""Turns a delivery into events or rejections, and notes in the commit that it has come."""

from collections.abc import Sequence

from ohm_stream.engine.loop.inbox import Delivery, Handling
from ohm_stream.engine.recovery.poison_messages import SET_ASIDE, SetAside, key_of
from ohm_stream.journal.commit import Commit
from ohm_stream.market.decoding.codec import decode_message
from ohm_stream.market.errors import Rejected, about
from ohm_stream.market.events import Event
from ohm_stream.runtime.logs import log


def note_intake(delivery: Delivery, commit: Commit) -> None:
    if delivery.lane_number:  # it was noted when it joined the lane
        return
    if delivery.position is not None:
        commit.marks["position"] = delivery.position
    if delivery.key is not None:
        commit.deliveries.append(delivery.key)


def note_set_aside(delivery: Delivery, commit: Commit) -> None:
    key = key_of(delivery)
    kept = SetAside(market=delivery.market, latin_1=delivery.payload.decode("latin-1"))
    commit.marks[SET_ASIDE + key] = kept
    log.error(
        "set a message aside, because the service died each time that it decided it: "
        "`export --set-aside` shows it",
        market=delivery.market[:256],
        key=key,
        bytes=len(delivery.payload),
    )


def events_of(delivery: Delivery) -> Sequence[Event | Rejected]:
    if delivery.handling is Handling.DECIDE:
        return decode_message(delivery.payload, delivery.market)
    if delivery.handling is Handling.REFUSE_UNREAD:
        return [_set_aside(Event())]
    events = decode_message(delivery.payload, delivery.market)
    return [each if isinstance(each, Rejected) else _set_aside(each) for each in events]


def _set_aside(event: Event) -> Rejected:
    message = (
        "the service died each time that it decided this message, so none of it was applied: "
        "send its events one by one, or send it again once the service is mended and restarted"
    )
    return about(Rejected("set_aside", message), event.get("id"), event.get("agent"))
