"""`mechanisms`."""

from collections.abc import Iterator
from typing import Any

from ohm_stream.analysis.guarantees import CONDITIONS, PAD_PROOF, PAD_PROOF_MEANS, guarantees_of
from ohm_stream.cli import options
from ohm_stream.cli.output.terminal import write_json, write_lines, write_table
from ohm_stream.market.settings import MarketSettings, Spec
from ohm_stream.mechanisms import catalog


def mechanisms_command(as_json: options.JsonOption = False) -> None:
    """List the mechanisms and their guarantees."""
    entries = catalog.installed().values()
    if as_json:
        keys = ("name", "usage", "guarantees", "summary")
        about = [{key: getattr(entry, key) for key in keys} for entry in entries]
        return write_json([each | {"settling": [*_ways(each["name"])]} for each in about])
    rows = [(entry.usage, " ".join(entry.guarantees), entry.summary) for entry in entries]
    write_table(["mechanism", "guarantees", "rule"], rows)
    write_lines(
        ["", f"The default is {catalog.DEFAULT}. Swaps settle together only with these:", ""]
    )
    ways = [
        (name, way["settle"] + " with waitlist" * way["waitlist"], " ".join(way["guarantees"]))
        for name in catalog.BUILT_IN
        for way in _ways(name)
    ]
    write_table(["mechanism", "settle", "guarantees"], ways)
    meanings = catalog.GUARANTEES | {PAD_PROOF: PAD_PROOF_MEANS}
    lines = [f"{name:<10} {meaning}" for name, meaning in meanings.items()]
    return write_lines(["", *lines, "", CONDITIONS, "There, sd-safe may be sd-safe:longest=N."])


def _ways(name: str) -> Iterator[dict[str, Any]]:
    """A waitlist is named only where it adds a guarantee."""
    for settle, rules in catalog.SWAP_RULES.items():
        if name in rules:
            settings = MarketSettings((Spec(name, {}),), settle=settle)
            plain, listed = guarantees_of(settings), guarantees_of(settings._replace(waitlist=True))
            yield {"settle": settle, "waitlist": False, "guarantees": plain}
            if listed != plain:
                yield {"settle": settle, "waitlist": True, "guarantees": listed}
