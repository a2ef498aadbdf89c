"""Compares decisions with those of a file."""

from collections.abc import Iterable
from typing import Any

from ohm_stream.formats.files import FilePath, UnusableFile, display_name
from ohm_stream.formats.saved_decisions import FLAGS, NUMBERS, Claim, read_claims
from ohm_stream.market.decision import SETTLEMENT_FIELDS, Decision, of_fields
from ohm_stream.market.times import TIME_FORMS, parse_time

_REQUIRED = ("market", "mechanism", "binding", "seq", "at", "offered", "owner", "rank")


class Expectation:
    """In order. It keeps the first difference."""

    def __init__(self, path: FilePath) -> None:
        self._name = display_name(path)
        self._expected = read_claims(path)
        self._difference: str | None = None
        self.count = 0

    def check(self, decisions: Iterable[Decision]) -> None:
        for decision in decisions:
            self._compare(decision)

    def difference(self) -> str | None:
        """Call this last: a decision that is still expected then is missing."""
        self._compare(None)
        return self._difference

    def _compare(self, made: Decision | None) -> None:
        if self._difference:
            return
        saved = next(self._expected, None)
        expected = _as_decision(saved, made) if saved else None
        self.count += made is not None or expected is not None
        if made != expected:
            shown = [each.to_json() if each else "nothing more" for each in (expected, made)]
            self._difference = (
                f"decision {self.count} differs from {self._name}\n"
                f"  expected {shown[0]}\n  but made {shown[1]}"
            )


def _as_decision(saved: Claim, made: Decision | None) -> Decision:
    fields: dict[str, Any] = saved.fields
    if made and saved.columns:  # a CSV says nothing of proposals, nor a narrow one of swaps
        unsaid = [key for key in (*SETTLEMENT_FIELDS, "proposal") if key not in saved.columns]
        fields |= {key: getattr(made, key) for key in unsaid}
    required = (*_REQUIRED, "swap_size") if fields.get("swap") is not None else _REQUIRED
    if missing := [key for key in required if key not in fields]:
        cure = "use what `replay` or `watch` wrote"
        raise UnusableFile(f"{saved.place}: not a whole decision: it has no `{missing[0]}`: {cure}")
    for keys, kind, form in ((NUMBERS, int, "a whole number"), (FLAGS, bool, "true or false")):
        for key in keys:
            if fields.get(key) is not None and type(fields[key]) is not kind:
                raise UnusableFile(f"{saved.place}: `{key}` must be {form}: mend it")
    try:
        parse_time(fields["at"])
    except ValueError:
        raise UnusableFile(f"{saved.place}: `at` must be {TIME_FORMS}: mend it") from None
    try:
        return of_fields(fields)
    except ValueError:
        raise UnusableFile(
            f"{saved.place}: `meta` has a number that is too large: mend it"
        ) from None
