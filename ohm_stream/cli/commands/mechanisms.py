"""`mechanisms`."""

from ohm_stream.cli import options
from ohm_stream.cli.output.terminal import write_json, write_lines, write_table
from ohm_stream.mechanisms import catalog


def mechanisms_command(as_json: options.JsonOption = False) -> None:
    """List the mechanisms and their guarantees."""
    entries = catalog.installed().values()
    if as_json:
        keys = ("name", "usage", "guarantees", "summary")
        return write_json([{key: getattr(entry, key) for key in keys} for entry in entries])
    rows = [(entry.usage, " ".join(entry.guarantees), entry.summary) for entry in entries]
    write_table(["mechanism", "guarantees", "rule"], rows)
    meanings = [f"{name:<5} {meaning}" for name, meaning in catalog.GUARANTEES.items()]
    settling = [
        f'With "settle":"{settle}", use {", ".join(rules)} or sd-safe:longest=N. They keep IR.'
        for settle, rules in catalog.SWAP_RULES.items()
    ]
    return write_lines(["", *meanings, "", f"The default is {catalog.DEFAULT}.", *settling])
