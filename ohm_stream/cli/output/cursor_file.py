"""`--cursor-file`: where `watch` has got to."""

from pathlib import Path

from ohm_stream.cli.output.output_file import check_output, output_to
from ohm_stream.market.errors import Unusable

_FLAG = "--cursor-file"
_LONGEST_CURSOR = 32 * 1024


class CursorFile:
    def __init__(self, path: Path) -> None:
        self._path = path.absolute()  # or - would be standard output
        check_output(self._path, flag=_FLAG)

    def read(self) -> str | None:
        try:
            with self._path.open("rb") as file:
                return file.read(_LONGEST_CURSOR).decode("utf-8-sig", "replace").strip() or None
        except FileNotFoundError:
            return None
        except OSError as error:
            cause = f"{error.strerror}: check the path"
            raise Unusable(f"{_FLAG}: cannot read {self._path}: {cause}") from None

    def write(self, cursor: str | None) -> None:
        with output_to(self._path, _FLAG):
            print(cursor)
