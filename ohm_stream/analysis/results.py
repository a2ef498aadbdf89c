"""What the typed results of `compare`, `audit` and `explain` share."""

from copy import deepcopy
from typing import Any, Self

import msgspec


class Result:
    """For a dataclass that is read from the JSON of its command."""

    _json: dict[str, Any]

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """From what `to_dict` gives."""
        result = msgspec.convert(fields, cls)
        object.__setattr__(result, "_json", fields)
        return result

    def to_dict(self) -> dict[str, Any]:
        """What its command writes with `--json`."""
        return deepcopy(self._json)
