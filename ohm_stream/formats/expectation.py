"""Compares decisions with those of a file."""

from collections.abc import Iterable, Mapping
from typing import Any

from ohm_stream.formats.files import FilePath, UnusableFile, display_name
from ohm_stream.formats.log_start import decisions_cut
from ohm_stream.formats.saved_decisions import FLAGS, NUMBERS, Claim, read_claims
from ohm_stream.market.decision import SETTLEMENT_FIELDS, Decision, of_fields
from ohm_stream.market.state import MarketState
from ohm_stream.market.times import TIME_FORMS, parse_time

_REQUIRED = ("market", "mechanism", "binding", "seq", "at", "offered", "owner", "rank")


class Expectation:
    """In order. It keeps the first difference, and passes over those from before a market's cut."""

    def __init__(self, path: FilePath, markets: Mapping[str, MarketState]) -> None:
        self._markets = markets
        # For each market that the log had yet to open: the last `seq` that was passed over, and
        # the difference that this makes unless the market turns out to be cut.
        self._passed: dict[str, tuple[int, str]] = {}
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
        passed = (text for name, (seq, text) in self._passed.items() if not self._is_cut(name, seq))
        return next(passed, self._difference)

    def _is_cut(self, market: str, seq: int) -> bool:
        return market in self._markets and 0 < seq <= decisions_cut(self._markets[market])

    def _compare(self, made: Decision | None) -> None:
        if self._difference:
            return
        expected = self._next_expected(made)
        if made != expected:
            self._difference = self._in_words(expected, made)
        self.count += made is not None

    def _next_expected(self, made: Decision | None) -> Decision | None:
        for saved in self._expected:
            expected = _as_decision(saved, made)
            if made and (name := expected.market) not in self._markets:
                seq, text = self._passed.get(name) or (0, self._in_words(expected, made))
                self._passed[name] = max(seq, expected.seq), text
            elif not self._is_cut(expected.market, expected.seq):
                return expected
        return None

    def _in_words(self, expected: Decision | None, made: Decision | None) -> str:
        shown = [each.to_json() if each else "nothing more" for each in (expected, made)]
        return (
            f"decision {self.count + 1} differs from {self._name}\n"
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
