"""Splits a log into its events' JSON: one a line, or pretty-printed, or in arrays."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from ohm_stream.formats.files import FilePath, UnusableFile, as_utf8, display_name, raw_chunks
from ohm_stream.market import limits

# As many (line number, JSON) pairs as could be read without waiting.
Batch = list[tuple[int, bytes]]

# What `cat` and old editors leave between events, besides spaces.
_FILLER = b" \t\r\n\x1a\xef\xbb\xbf"
_BETWEEN_EVENTS = re.compile(r"[\s,\[\]\xef\xbb\xbf\x1a]*")
_NOT_LOGS = {b"PK\x03\x04": "a zip or spreadsheet file", b"SQLite format": "a database"}


class ReadLog(NamedTuple):
    """A file's events with their lines, for a process that may not have the file."""

    name: str
    events: Batch


def read_log(path: FilePath) -> ReadLog:
    return ReadLog(display_name(path), [pair for batch in read_batches(path) for pair in batch])


def read_batches(path: FilePath) -> Iterator[Batch]:
    name = display_name(path)
    return split_batches(as_utf8(raw_chunks(path), name), name)


def split_batches(chunks: Iterator[bytes], name: str) -> Iterator[Batch]:
    head = b""
    for chunk in chunks:
        head += chunk
        start = head.lstrip(_FILLER)
        if len(head) > limits.LOG_EVENT_BYTES or start[:1] == b"[" or b"\n" in start:
            break
    start = head.lstrip(_FILLER)
    for magic, kind in _NOT_LOGS.items():
        if start.startswith(magic):
            raise UnusableFile(f"{name} is {kind}, not a log: see `import` and `export`")
    if start and b"{" not in start and start[:1] != b"[":
        raise UnusableFile(
            f"{name} holds no JSON events: turn a spreadsheet or want list into a log with "
            "`ohm-stream import`"
        )
    spans_lines = re.match(rb"\[|\{[ \t]*[\r\n]", start)
    return (_values if spans_lines else _lines)(chain([head], chunks), name)


def _too_long(name: str, line: int) -> UnusableFile:
    return UnusableFile(
        f"{name}, line {line}: an event is over {limits.LOG_EVENT_BYTES:,} bytes: "
        "put each on a line of its own"
    )


def _lines(chunks: Iterator[bytes], name: str) -> Iterator[Batch]:
    number, rest, after_cr = 1, b"", False
    for chunk in filter(None, chain(chunks, [b"\n"])):
        text = rest + (chunk.removeprefix(b"\n") if after_cr else chunk)  # a CRLF split in two
        after_cr = text.endswith(b"\r")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        lines = text.split(b"\n")
        rest = lines.pop()
        yield [
            (number + index, line)
            for index, line in enumerate(lines)
            if line.startswith(b"{") or line.strip(_FILLER)
        ]
        number += len(lines)
        if len(rest) > limits.LOG_EVENT_BYTES:
            raise _too_long(name, number)


def _values(chunks: Iterator[bytes], name: str) -> Iterator[Batch]:
    """Latin-1 maps bytes to characters one to one, so each event's bytes come out unchanged."""
    find_end = json.JSONDecoder(parse_int=str).raw_decode
    text, line, depth = "", 1, 0
    for chunk in chain(chunks, [None]):
        text += (chunk or b"").decode("latin-1")
        batch, position, problem = [], 0, None
        while True:
            gap = _BETWEEN_EVENTS.match(text, position)[0]  # type: ignore[index]
            depth += gap.count("[") - gap.count("]")
            line += gap.count("\n")
            position += len(gap)
            if position == len(text):
                break
            try:
                end = find_end(text, position)[1]
            except json.JSONDecodeError as error:
                problem = (line + text.count("\n", position, error.pos), "broken or cut short")
                break
            except RecursionError:
                problem = (line, "nested too deeply")
                break
            batch.append((line, text[position:end].encode("latin-1")))
            line += text.count("\n", position, end)
            position = end
        yield batch
        text = text[position:]
        if problem and (chunk is None or len(text) > limits.LOG_EVENT_BYTES):
            raise UnusableFile(
                f"{name}, line {problem[0]}: the JSON is {problem[1]}: mend it there"
            )
    if depth:
        raise UnusableFile(f"{name}, line {line}: the array is cut short: get the whole file")
