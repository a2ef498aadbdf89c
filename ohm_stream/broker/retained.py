"""NATS keeps a retained event in a stream of its own, for ever. It goes at a pruning or a cut."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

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


async def erase_retained(
    nats: Nats, topics: Topics, records: Records, blocks: Callable[[str], list[Path]] | None = None
) -> None:
    """Those of the markets that `records` have as pruned or cut. Raises `Unreachable`.

    `blocks` gives a stream's files, where the server is the embedded one.
    """
    jetstream, retained = nats.jetstream(), Blobs(nats, _STREAM, _SUBJECTS)
    with reaching(_STREAM):
        try:
            await jetstream.stream_info(_STREAM)
        except NotFoundError:  # no MQTT client has come yet
            return
        subjects, going = await retained.names(topics.events_subject), []
        if blocks:
            subjects |= await asyncio.to_thread(_subjects_in, blocks(_STREAM), topics)
        for subject in sorted(subjects):
            found = await outline(records, market_of(subject))
            if found and (found.row is None or found.row.cut.before_us):
                going.append(subject)
        if going and blocks:
            await _write_anew(jetstream, {f"{_SUBJECTS}.{subject}" for subject in going})
        else:
            for subject in going:
                await retained.erase(subject)


def _subjects_in(blocks: list[Path], topics: Topics) -> set[str]:
    """An event that its producer has cleared is still in the files."""
    subject = re.escape(topics.events_subject).replace(r"\*", r"[\w/-]+")
    pattern = re.compile(rf"{re.escape(_SUBJECTS)}\.({subject})".encode())
    found: set[bytes] = set()
    for block in blocks:
        with suppress(FileNotFoundError):
            found.update(pattern.findall(block.read_bytes()))
    return {each.decode() for each in found}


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
