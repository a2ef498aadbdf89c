"""Imports a file without a process."""

import json
import shlex
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

from ohm_stream import Unusable, replay
from ohm_stream.importers.events import as_events
from ohm_stream.importers.listings import Hints
from ohm_stream.importers.reading import read_file
from ohm_stream.importers.remarks import Remarks
from ohm_stream.market.decoding.codec import encode


class Import(NamedTuple):
    events: list
    said: str
    failed: bool

    @property
    def arrivals(self):
        return {event["agent"]: event for event in self.events if event["type"] == "arrival"}

    @property
    def rankings(self):
        return {event["item"]: event["ranking"] for event in self.arrivals.values()}

    @property
    def listed(self):
        return {agent: (event["item"], event["ranking"]) for agent, event in self.arrivals.items()}

    def trades(self, *mechanisms):
        made = replay(self.events, mechanisms=mechanisms)
        return {d.agent: d.item for d in made if d.owner != d.agent}


def imported(content, name="file", **hints):
    with tempfile.TemporaryDirectory() as folder:
        path, remarks, hints = Path(folder, name), Remarks(name), Hints(**hints)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        listings = read_file(str(path), hints, remarks).listings
    events = [json.loads(encode(event)) for event in as_events(listings, None, hints, remarks)]
    said = "\n".join([*remarks.every_line(), *filter(None, [remarks.failure])])
    return Import(events, said, bool(remarks.left_out or remarks.failure))


def offered_readings(content, **hints):
    """The file is refused. This imports it with each set of options that the refusal prints."""
    with pytest.raises(Unusable, match="Say what is meant") as refusal:
        imported(content, **hints)
    readings = []
    for line in str(refusal.value).splitlines()[1:]:
        words = shlex.split(line)
        pairs = list(zip(words[::2], words[1::2], strict=True))
        columns, ignored = ([v for k, v in pairs if k == flag] for flag in ("--column", "--ignore"))
        readings.append(imported(content, columns=columns, ignored=ignored, **hints))
    return readings
