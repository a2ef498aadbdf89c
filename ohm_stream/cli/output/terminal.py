"""Writing for people and for pipes. Data goes to standard output, all else to standard error."""

import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Any, NoReturn, TextIO

from ohm_stream.cli.output.columns import Columns, as_record
from ohm_stream.market.errors import Rejected
from ohm_stream.runtime.terminals import columns_of, takes_colour, width_of, wrapped

FAILED = 1
UNUSABLE = 2
# As a shell reports a program that SIGINT or SIGPIPE has ended.
INTERRUPTED = 130
READER_GONE = 141
_COLUMNS_OF_A_FILE = 200


class Settle(StrEnum):
    ALONE = "alone"
    TOGETHER = "together"
    AT_ONCE = "at-once"


SETTLE_IN_WORDS = (
    "When people are told: each alone as she leaves, all of a swap together when the first of "
    "them leaves, or at-once when a swap becomes possible."
)


def harmless(text: str) -> str:
    """Someone's text, with anything that a terminal would act on written as an escape."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def say(message: str) -> None:
    print(_fitted(message.split("\n"), sys.stderr), end="", file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"warning: {message}")


def write(data: str | bytes) -> None:
    """UTF-8 whatever the locale, and at once."""
    sys.stdout.buffer.write(data.encode() if isinstance(data, str) else data)
    sys.stdout.buffer.flush()


def write_lines(lines: Iterable[str]) -> None:
    write(_fitted(lines, sys.stdout))


def _fitted(lines: Iterable[str], stream: TextIO) -> str:
    """A terminal would break a long line in the middle of a word."""
    lines = map(harmless, lines)
    if columns := columns_of(stream):
        lines = (piece for line in lines for piece in _pieces(line, columns))
    return "".join(f"{line}\n" for line in lines)


def _pieces(line: str, columns: int) -> list[str]:
    """A line that has columns goes on under its last, and any other a little indented."""
    before_last_column = re.match(r".*\S  +", line[: columns // 2])
    margin = len(line) - len(line.lstrip()) + 2
    return wrapped(line, columns, width_of(before_last_column[0]) if before_last_column else margin)


def discard(stream: TextIO) -> None:
    """From now on, so that not even the flush at the exit can fail."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def write_json(data: Any) -> None:
    write(json.dumps(data, indent=2) + "\n")


def write_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    cells = [[harmless(cell) for cell in row] for row in rows]
    columns, room = Columns(header), columns_of(sys.stdout) or _COLUMNS_OF_A_FILE
    columns.measure(cells)
    if (layout := columns.within(room)) is None:
        write_lines(line for row in cells for line in as_record(header, row, room))
        return
    style = "\x1b[1m{}\x1b[0m\n" if takes_colour(sys.stdout) else "{}\n"
    write("".join(map(style.format, layout.lines(header))))
    write_lines(["─" * layout.width, *(line for row in cells for line in layout.lines(row))])


class Rejections:
    """Reports each rejected event, and gives the exit code."""

    def __init__(self) -> None:
        self.count = 0

    def __call__(self, rejection: Rejected) -> None:
        self.count += 1
        say(f"{rejection.message} [{rejection.code}]")

    def exit(self, failed: bool = False) -> NoReturn:
        if self.count:
            say(f"rejected events: {self.count:,}")
        sys.exit(FAILED if self.count or failed else 0)
