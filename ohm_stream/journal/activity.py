"""A market's arrivals, departures and trades over time, for the page's chart."""

from bisect import bisect_left
from typing import TypedDict

from ohm_stream.journal import scans
from ohm_stream.journal.tables import Tables
from ohm_stream.market.times import ROUND_S, SECOND_US, UNIT_S, parse_time

_MOST_STEPS = 60
_DAY_S = UNIT_S["d"]


class Activity(TypedDict):
    """Each list has a count for each step of time. A trade is a leaver with another's item."""

    start_us: int
    step_us: int
    present_at_cut: int
    arrivals: list[int]
    departures: list[int]
    trades: list[int]


def activity(tables: Tables, market: str) -> Activity | None:
    """From the first arrival, or the cut, to the market's time. None if nobody has come."""
    row = tables.market(market)
    times = sorted(agent.at_us for agent in scans.agents(tables, market))
    if row is None or not row.arrivals or not times:
        return None
    del times[row.arrivals - row.cut.departures :]  # they came during the scan
    first_us = min(max(times[0], row.cut.before_us), row.clock_us) if times else row.clock_us
    present_at_cut = bisect_left(times, row.cut.before_us)
    step_us = _round_step_us(row.clock_us - first_us)
    start_us = first_us - first_us % step_us
    steps = (row.clock_us - start_us) // step_us + 1
    arrivals, departures, trades = [0] * steps, [0] * steps, [0] * steps
    for at_us in times[present_at_cut:]:
        arrivals[min(steps - 1, (at_us - start_us) // step_us)] += 1
    for each in scans.handovers(tables, market, 0, row.departures):
        step = max(0, (parse_time(each.at) - start_us) // step_us)  # her name may have come again
        departures[step] += 1
        trades[step] += each.owner != each.agent
    return Activity(
        start_us=start_us,
        step_us=step_us,
        present_at_cut=present_at_cut,
        arrivals=arrivals,
        departures=departures,
        trades=trades,
    )


def _round_step_us(span_us: int) -> int:
    least_s = span_us // SECOND_US // _MOST_STEPS + 1
    whole_days_s = -(-least_s // _DAY_S) * _DAY_S
    return next((s for s in ROUND_S if s >= least_s), whole_days_s) * SECOND_US
