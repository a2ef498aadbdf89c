"""The one table of mechanisms. It feeds the command line, the docs and the property tests."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from ohm_stream.mechanisms import partitions
from ohm_stream.mechanisms.dynamic.by_arrival import VacancyChains
from ohm_stream.mechanisms.max_trades.mechanism import MaxTrades
from ohm_stream.mechanisms.orders import ByArrival, ByDeparture
from ohm_stream.mechanisms.protocols import Mechanism
from ohm_stream.mechanisms.safe.mechanism import SafeSerialDictatorship
from ohm_stream.mechanisms.serial import StaticSerialDictatorship
from ohm_stream.mechanisms.swaps.at_once import AtOnce
from ohm_stream.mechanisms.swaps.chains import Chains
from ohm_stream.mechanisms.swaps.most_trades import MostTrades
from ohm_stream.mechanisms.swaps.rule import SwapRule
from ohm_stream.mechanisms.swaps.safe_swaps import SafeSwaps
from ohm_stream.mechanisms.ttc import OnlineTopTradingCycles
from ohm_stream.mechanisms.ttc_chain import TradingChains

DEFAULT = "sd-safe"
ENTRY_POINT_GROUP = "ohm_stream.mechanisms"

GUARANTEES = {
    "IR": "nobody leaves with an item that she ranks below her own",
    "M-PO": "no time-compatible allocation is better for some and worse for none",
    "S-PO": "the outcome is safe, and no safe allocation is better for some and worse for none",
    "WIC": "a false ranking never pays",
    "a-IC": "nor does arriving late",
    "d-IC": "nor does leaving early",
    "SIC": "nor do both together",
}
_IMPLIED = {"a-IC": ("WIC",), "d-IC": ("WIC",), "SIC": ("WIC", "a-IC", "d-IC")}


class Entry(NamedTuple):
    name: str
    summary: str
    guarantees: tuple[str, ...]
    build: Callable[..., Mechanism]
    example_settings: str = ""
    needs_deadlines: bool = False

    @property
    def usage(self) -> str:
        return f"{self.name}:{self.example_settings}" if self.example_settings else self.name

    def promises(self, guarantee: str) -> bool:
        return any(implies(own, guarantee) for own in self.guarantees)


def implies(guarantee: str, other: str) -> bool:
    return other in (guarantee, *_IMPLIED.get(guarantee, ()))


def _scheduled(
    every: int | None = None, origin: int = 0, windows: list[tuple[int, int]] | None = None
) -> Mechanism:
    if every is None:
        return OnlineTopTradingCycles(partitions.Scheduled(partitions.ListedWindows(windows or [])))
    return OnlineTopTradingCycles(partitions.Scheduled(partitions.RegularWindows(every, origin)))


_ENTRIES = (
    Entry(
        "sd-departure",
        "The leaver takes the best item left",
        ("M-PO", "WIC"),
        lambda: StaticSerialDictatorship(ByDeparture()),
    ),
    Entry(
        "sd-arrival",
        "Those who came earlier pick before the leaver, for good",
        ("WIC", "d-IC"),
        lambda: StaticSerialDictatorship(ByArrival()),
    ),
    Entry(
        "sd-dynamic",
        "Those who came earlier reserve before the leaver, and may trade up later",
        ("WIC", "d-IC"),
        VacancyChains,
    ),
    Entry(
        "sd-safe",
        "The leaver takes the best item that leaves everyone an acceptable one",
        ("IR", "S-PO"),
        lambda: SafeSerialDictatorship(ByDeparture()),
    ),
    Entry(
        "sd-safe-arrival",
        "As sd-safe, but those who came earlier reserve first",
        ("IR",),
        lambda: SafeSerialDictatorship(ByArrival()),
    ),
    Entry(
        "ttc-excluded",
        "A leaver in no group keeps her item; the others in no group become one",
        ("IR", "WIC", "d-IC"),
        lambda: OnlineTopTradingCycles(partitions.LeaverExcluded()),
    ),
    Entry(
        "ttc-scheduled",
        "Those due to leave in one window trade when the first of them does",
        ("IR", "WIC", "a-IC"),
        _scheduled,
        "every=1h",
        needs_deadlines=True,
    ),
    Entry(
        "ttc-threshold",
        "One group trades: all who see the first departure from a set time on",
        ("IR", "SIC"),
        lambda after: OnlineTopTradingCycles(partitions.Threshold(after)),
        "after=2026-09-01",
    ),
    Entry(
        "max-trades",
        "The leaver takes the best item that still allows the most trades among those present",
        ("IR",),
        MaxTrades,
    ),
    Entry(
        "ttc-chain",
        "The leaver, and everyone to whom her wishes lead, trade in cycles",
        ("IR", "WIC"),
        lambda: TradingChains(excludes_leaver=False),
    ),
    Entry(
        "ttc-chain-excluded",
        "As ttc-chain, but a leaver whom no chain has reached keeps her item",
        ("IR", "WIC", "d-IC"),
        lambda: TradingChains(excludes_leaver=True),
    ),
)
BUILT_IN = {entry.name: entry for entry in _ENTRIES}
ALONE, AT_ONCE = "alone", "at-once"
# For each other way to settle, its mechanisms. Each takes the board and its settings.
SWAP_RULES: dict[str, dict[str, Callable[..., SwapRule]]] = {
    "together": {"sd-safe": SafeSwaps, "max-trades": MostTrades, "ttc-chain": Chains},
    AT_ONCE: {"sd-safe": AtOnce},
}
SETTLES = (ALONE, *SWAP_RULES)


def find(name: str) -> Entry | None:
    """A built-in mechanism, or one that an installed package registers."""
    return BUILT_IN.get(name) or installed().get(name)


@cache
def installed() -> dict[str, Entry]:
    """All mechanisms, with third parties'. None of theirs is imported until a market asks."""
    from importlib.metadata import EntryPoint, entry_points  # slow, and most runs never need it

    def lazily(point: EntryPoint) -> Callable[..., Mechanism]:
        return lambda **settings: point.load()(**settings)

    entries = dict(BUILT_IN)
    for point in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.name):
        entries.setdefault(point.name, Entry(point.name, point.value, (), lazily(point)))
    return entries
