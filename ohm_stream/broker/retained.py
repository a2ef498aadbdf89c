"""NATS keeps a retained event in a stream of its own, for ever. A pruned market's must go."""

from contextlib import suppress

from nats.aio.client import Client as Nats
from nats.js.client import JetStreamContext
from nats.js.errors import BadRequestError, NotFoundError

from ohm_stream.broker.subjects import market_of
from ohm_stream.journal.jetstream.blobs import Blobs, reaching
from ohm_stream.journal.market_rows import outline
from ohm_stream.journal.protocol import Records
from ohm_stream.mqtt.topics import Topics

# Both names are internal to the server.
_STREAM, _SUBJECTS = "$MQTT_rmsgs", "$MQTT.rmsgs"


async def erase_retained(nats: Nats, topics: Topics, records: Records, *, is_own: bool) -> None:
    """Those of the markets that `records` have as pruned. Raises `Unreachable`.

    `is_own` says that the server is the embedded one.
    """
    jetstream, retained = nats.jetstream(), Blobs(nats, _STREAM, _SUBJECTS)
    with reaching(_STREAM):
        try:
            await jetstream.stream_info(_STREAM)
        except NotFoundError:  # no MQTT client has come yet
            return
        going = []
        for subject in sorted(await retained.names(topics.events_subject)):
            if (found := await outline(records, market_of(subject))) and found.row is None:
                going.append(subject)
        if going and is_own:
            await _write_anew(jetstream, {f"{_SUBJECTS}.{subject}" for subject in going})
        else:
            for subject in going:
                await retained.erase(subject)


async def _write_anew(jetstream: JetStreamContext, without: set[str]) -> None:
    """The events that later ones replaced are in its files too, until it is emptied whole."""
    kept, after = [], 0
    with suppress(NotFoundError):
        while True:
            message = await jetstream.get_msg(_STREAM, after + 1, ">", next=True)
            kept += [message] * (message.subject not in without)
            after = message.seq or 0
    await jetstream.purge_stream(_STREAM)
    for each in kept:
        headers = (each.headers or {}) | {"Nats-Expected-Last-Subject-Sequence": "0"}
        with suppress(BadRequestError):  # a later one has just come
            await jetstream.publish(each.subject or "", each.data or b"", headers=headers)
