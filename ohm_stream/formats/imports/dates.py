"""Dates as people write them. What could mean two things is refused."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from dateutil import parser

from ohm_stream.formats.imports.listings import Remarks
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.times import parse_time

_DAY_AND_MONTH = re.compile(r"(?<![\d:/.-])(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d/])")
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2099
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_PROBES = (datetime(2000, 1, 1), datetime(2004, 3, 3))


class Dates:
    """One file's dates. A day above 12 in any of them shows how all are written."""

    def __init__(
        self,
        texts: Sequence[str],
        day_first: bool | None,
        timezone: str | None,
        remarks: Remarks,
    ) -> None:
        self._remarks = remarks
        self._zone = _zone(timezone)
        self._day_first = day_first
        self._has_offset: bool | None = None
        pairs = [(int(m[1]), int(m[3])) for text in texts if (m := _DAY_AND_MONTH.search(text))]
        shown = {first > 12 for first, second in pairs if (first > 12) != (second > 12)}
        if day_first is None and len(shown) == 1:
            self._day_first = shown.pop()
        numbers = [float(text.replace(",", ".")) for text in texts if _NUMBER.fullmatch(text)]
        low, high = _SPREADSHEET_DAYS
        self._counts_days = all(low <= number < high for number in numbers)
        if numbers and self._counts_days:
            remarks.warn("", f"times such as {numbers[0]:g} are read as a spreadsheet's days")

    def read(self, place: str, text: str) -> int:
        try:
            if _NUMBER.fullmatch(text) and not re.fullmatch(r"20\d{6}", text):
                number = float(text.replace(",", "."))
                if not self._counts_days:
                    return parse_time(number)
                moment = _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400))
            else:
                moment = self._parse(self._year_first(place, text))
            return parse_time(self._with_zone(place, text, moment).isoformat())
        except Unusable:
            raise
        except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
            cure = "write a whole date, as 2026-09-01 09:00, with any zone as +02:00"
            raise self._remarks.refusal(place, f"cannot read {quoted(text)}: {cure}") from None

    def _year_first(self, place: str, text: str) -> str:
        if not (match := _DAY_AND_MONTH.search(text)):
            return text
        first, second, year = int(match[1]), int(match[3]), match[4].rjust(4, "_")
        day_first = self._day_first
        if day_first is None and first != second and max(first, second) <= 12:
            cause = "is ambiguous: give --day-first or --month-first"
            raise self._remarks.refusal(place, f"the date {quoted(text)} {cause}")
        if day_first is None:
            day_first = first > 12
        day, month = (first, second) if day_first else (second, first)
        plain = datetime(int(year.replace("__", "20")), month, day).date().isoformat()
        return f"{plain} {text[match.end() :].lstrip(', ')}".strip()

    def _parse(self, text: str) -> datetime:
        with suppress(ValueError):
            return datetime.fromisoformat(text.upper())
        # dateutil reads GMT+2 as two hours behind, and takes missing parts from a default.
        text = re.sub(r"(?i)\b(?:GMT|UTC) ?(?=[+-]\d)", "", text)
        if not re.search(r"\d{4}|\d[ -][A-Za-z]{3,9}[ -]\d\d\b", text):
            raise ValueError("no year")
        with warnings.catch_warnings(action="error"):
            first, second = (parser.parse(text, default=p, tzinfos=_named) for p in _PROBES)
        if first != second:
            raise ValueError("a part is missing")
        moment: datetime = first
        return moment

    def _with_zone(self, place: str, text: str, moment: datetime) -> datetime:
        has_offset = moment.tzinfo is not None
        if self._zone is None and self._has_offset not in (None, has_offset):
            cause = "some times have an offset and others have none: give --timezone for those"
            raise self._remarks.refusal(place, f"{quoted(text)} is ambiguous, as {cause}")
        self._has_offset = has_offset
        if has_offset:
            return moment
        moment = moment.replace(tzinfo=self._zone or UTC)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            cause = f"falls in a change of the clocks in {self._zone}: add its offset, as +02:00"
            raise self._remarks.refusal(place, f"{quoted(text)} is ambiguous, as it {cause}")
        return moment


def _named(name: str | None, offset_s: int | None) -> int | None:
    """Abbreviations such as CST and IST each stand for several zones."""
    if offset_s is None and name is not None:
        raise ValueError("a zone by name")
    return offset_s


def _zone(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    with suppress(ValueError):
        return datetime.strptime(name, "%z").tzinfo
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        cure = "write it as Europe/Paris or +02:00"
        raise Unusable(f"--timezone: {quoted(name)} is unknown: {cure}") from None
