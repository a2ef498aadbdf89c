"""`-o FILE`: output that replaces a file only when it is whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.market.errors import Unusable

OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write there, not to standard output."),
]


def check_output(path: Path | None, *inputs: str | None) -> None:
    for name in filter(None, inputs):
        if path and path.exists() and Path(name).exists() and path.samefile(name):
            raise Unusable(f"-o: {path} is being read, and would be lost: name another file")


@contextmanager
def output_to(path: Path | None) -> Iterator[None]:
    """Standard output goes there meanwhile."""
    if path is None or str(path) == "-":
        yield
        return
    # A device or a pipe is written, never replaced.
    is_special = path.exists() and not path.is_file()
    target = path if is_special else path.resolve()
    draft = target if is_special else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8") as file, redirect_stdout(file):
            if not is_special and target.exists():
                draft.chmod(target.stat().st_mode)
            yield
        if not is_special:
            draft.replace(target)
    except OSError as error:
        raise Unusable(f"-o: cannot write {path}: {error.strerror}: check the path") from None
    finally:
        if not is_special and draft.exists():
            draft.unlink()
