"""Writing for people and for pipes. Data goes to standard output, all else to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Any, NoReturn

from ohm_stream.market.errors import Rejected

FAILED = 1
UNUSABLE = 2
INTERRUPTED = 130


class Settle(StrEnum):
    ALONE = "alone"
    TOGETHER = "together"
    AT_ONCE = "at-once"


def harmless(text: str) -> str:
    """Someone's text, with anything that a terminal would act on written as an escape."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def say(message: str) -> None:
    print("\n".join(map(harmless, message.split("\n"))), file=sys.stderr, flush=True)


def write(data: str | bytes) -> None:
    """UTF-8 whatever the locale, and at once."""
    sys.stdout.buffer.write(data.encode() if isinstance(data, str) else data)
    sys.stdout.buffer.flush()


def write_lines(lines: Iterable[str]) -> None:
    write("".join(f"{harmless(line)}\n" for line in lines))


def write_json(data: Any) -> None:
    write(json.dumps(data, indent=2) + "\n")


def write_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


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
