"""What changes and rounds would gain, as tables and sentences."""

from collections.abc import Iterator, Sequence

from ohm_stream.analysis.prose import listed
from ohm_stream.analysis.report.tables import Row
from ohm_stream.market.times import SECOND_US, format_duration
from ohm_stream.mechanisms.catalog import ALONE

WHAT_IF_HEADER = ["what if", "settle", "mechanism", "trades", "would trade", "more"]
ROUNDS_HEADER = ["with", "mechanism", "agents", "trades", "would trade", "more"]
# A smaller gain may be no more than luck in who picks what.
_REAL_GAIN, _REAL_SHARE = 2, 0.03


def what_if_table(rows: Sequence[Row]) -> Iterator[list[str]]:
    for row in rows:
        more = "+" * (row["more"] > 0) + _count(row["more"])
        if (margin := row.get("ci95", {}).get("more")) is not None:
            more += f" ±{_count(margin)}"
        elif len(set(draws := row.get("draws", ()))) > 1:
            least, most = (end(draws) - row["trades_before"] for end in (min, max))
            more += f" ({least:,} to {most:,})"
        counts = [_count(row["trades_before"]), _count(row["trades"]), more]
        yield [_change(row), row["settle"], row["spec"], *counts]


def what_if_remarks(rows: Sequence[Row]) -> Iterator[str]:
    yield _largest_gain(rows)
    if any(row["more"] < 0 for row in rows):
        yield "A change can cost trades, because it also changes who gets to pick what."
    yield "A spare is a vacant copy of a listed item. Its row is the mean of random choices."
    if any(row["settle"] == ALONE for row in rows):
        yield "A market that settles alone has no vacancies, so that row settles together."
    if expiring := max(row.get("expiring", 0) for row in rows):
        yield f"Agents whose item expires before the one deadline: {_count(expiring)}."
    if left_out := max(row["left_out"] for row in rows):
        reason = "since their item would still be on offer from an earlier listing"
        yield f"Listings left out of a row, {reason}: up to {_count(left_out)}."


def rounds_table(rows: Sequence[Row]) -> Iterator[list[str]]:
    several = len({row["market"] for row in rows}) > 1
    for row in rows:
        what = _timetable(row) + f", in {row['market']}" * several
        agents = "first " * (row["agents"] < row["agents_in_log"]) + f"{row['agents']:,}"
        counts = [f"{row['trades_before']:,}", f"{row['trades']:,}", f"{row['more']:+,}"]
        yield [what, row["spec"], agents, *counts]


def rounds_remarks(rows: Sequence[Row]) -> Iterator[str]:
    yield '"trades" counts those who trade where swaps settle together, with no round.'
    if foreseen := max(row["foreseen"] for row in rows):
        yield f"Regular rounds count on a departs_at from {foreseen:,} agents who gave none."
    if not (best := best_rounds(rows)):
        yield "Rounds would gain little or nothing here."
        return
    yield rounds_gain(rows)
    if any("every_s" in row for row in best):
        yield "Set each round's `until` to the time of the next."
    yield "But a round is not truthful: a false ranking may pay."


def best_rounds(rows: Sequence[Row]) -> list[Row]:
    """Of those with a real gain, the one under which the most trade, and any that tie with it."""
    real = [x for x in rows if x["more"] >= max(_REAL_GAIN, _REAL_SHARE * x["trades_before"])]
    if not real:
        return []
    best = max(real, key=lambda row: (row["trades"] / row["agents"], row["more"]))
    alike = ("market", "spec", "agents", "trades", "more")
    return [row for row in real if all(row[key] == best[key] for key in alike)]


def rounds_gain(rows: Sequence[Row]) -> str:
    best = best_rounds(rows)
    row, timetables = best[0], ", or equally with ".join(map(_timetable, best))
    among = f" of the first {row['agents']:,}" * (row["agents"] < row["agents_in_log"])
    among += f" in {row['market']}" * any(each["market"] != row["market"] for each in rows)
    gain = f"{row['more']:,} more{among} would trade under {row['spec']}"
    return f"{gain} with {timetables}{',' * (len(best) > 1)} than with none."


def _timetable(row: Row) -> str:
    if "every_s" in row:
        return f"a round every {format_duration(row['every_s'] * SECOND_US)}"
    return f"one round at {row['at'] or 'the close'}"


def _largest_gain(rows: Sequence[Row]) -> str:
    alone = {row["spec"]: row["trades_before"] for row in rows if row["settle"] == ALONE}

    def gain(row: Row) -> float:
        """Spare items are no help if settling together costs more than they add."""
        is_switched = row["change"] == "spare_items" and row["spec"] in alone
        switch = row["trades_before"] - alone[row["spec"]] if is_switched else 0
        return float(row["more"] + min(0, switch))

    if not (gains := [row for row in rows if gain(row) > 0]):
        return "None of these changes would let more people trade."
    if not (gains := [x for x in gains if gain(x) > (x.get("ci95", {}).get("more") or 0)]):
        return "No change gains more than its confidence interval."
    best = max(gains, key=gain)
    people = "person" if _count(gain(best)) == "1" else "people"
    net = ", after what settling together costs" * (gain(best) < best["more"])
    outcome = f"{_count(gain(best))} more {people} would trade under {best['spec']}{net}"
    margin = best.get("ci95", {}).get("more") or 0
    ties = [
        f"if {_change(row)}" + f" under {row['spec']}" * (row["spec"] != best["spec"])
        for row in gains
        if row is not best and round(gain(best) - gain(row), 1) <= margin
    ]
    tie = f" It is a tie with the gain {listed(ties, ' or ')}." * bool(ties)
    return f"The largest gain: if {_change(best)}, {outcome}.{tie}"


def _change(row: Row) -> str:
    if row["change"] == "spare_items":
        spares = _count(row["spares"])
        return "there was 1 spare item" if spares == "1" else f"there were {spares} spare items"
    is_longer = row["change"] == "longer_stays"
    return "stays were twice as long" if is_longer else "all had one deadline"


def _count(mean: float) -> str:
    return f"{mean:z,.1f}".removesuffix(".0")
