"""`-o FILE`: output that replaces a file only when it is whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

from ohm_stream.market.errors import Unusable


def check_output(path: Path | None, *inputs: str | None, flag: str = "-o") -> None:
    for name in filter(None, inputs):
        with suppress(OSError):  # which reading or writing will report
            if path and path.samefile(name):
                raise Unusable(
                    f"{flag}: {path} is being read, and would be lost: name another file"
                )


@contextmanager
def output_to(path: Path | None, flag: str = "-o") -> Iterator[None]:
    """Standard output goes there meanwhile."""
    if path is None or str(path) == "-":
        yield
        return
    try:
        with _opened(path) as file, redirect_stdout(file):
            yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Unusable(f"{flag}: cannot write {path}: {error.strerror}: check the path") from None


@contextmanager
def _opened(path: Path) -> Iterator[TextIO]:
    if path.exists() and not path.is_file():  # a device or a pipe is written, never replaced
        with path.open("w", encoding="utf-8") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
