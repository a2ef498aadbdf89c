"""What a market's last rounds reached. No replay can prove that again, so marks keep it."""

from typing import Any, TypedDict

from ohm_stream.journal.table_reads import TableReads
from ohm_stream.market.rounds.problem import RoundReport
from ohm_stream.market.times import format_time

ROUND_MARK = "round:"
ROUNDS_KEPT = 24
_LAST_NUMBER = 10**15 - 1


class RoundResult(TypedDict):
    id: str
    at: str
    aims: dict[str, dict[str, Any]]  # as in its receipt
    present: int
    swaps: int
    trades: int
    waiting: int
    # The numbers after which its own begin, and their last.
    decisions: tuple[int, int]
    proposals: tuple[int, int]


def round_mark(market: str, number: int = _LAST_NUMBER) -> str:
    """`number` counts the market's events, up to and with the round."""
    return f"{ROUND_MARK}{market}:{number:015}"


def market_of(mark: str) -> str:
    return mark.split(":")[1]


def result_of(report: RoundReport, at_us: int) -> RoundResult:
    return RoundResult(
        id=report.id,
        at=format_time(at_us),
        aims={aim: reached.to_dict() for aim, reached in report.aims.items()},
        present=report.present,
        swaps=report.swaps,
        trades=len(report.takes) - report.waiting,
        waiting=report.waiting,
        decisions=report.decisions,
        proposals=report.proposals,
    )


def round_results(tables: TableReads, market: str) -> list[RoundResult]:
    """The newest first."""
    return [*tables.marks(f"{ROUND_MARK}{market}:").values()][::-1]


def drop_rounds(tables: TableReads, market: str, up_to: int = _LAST_NUMBER, keep: int = 0) -> None:
    """Those among its first `up_to` events, but for the last `keep`."""
    found = "SELECT name FROM marks WHERE name BETWEEN ? AND ? ORDER BY 1 DESC LIMIT -1 OFFSET ?"
    span = round_mark(market, 0), round_mark(market, up_to)
    tables.rows(f"DELETE FROM marks WHERE name IN ({found})", *span, keep)
