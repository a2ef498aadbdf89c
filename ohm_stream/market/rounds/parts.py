"""A round's `takes` may be too many for one message. `takes` events then bring them in parts."""

from msgspec.json import encode

from ohm_stream.market import limits
from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import Event, Taking

PART_BYTES = limits.MESSAGE_BYTES // 4


def in_parts(held: Event) -> list[Event]:
    """An accepted round, as events that each fit into a message."""
    parts: list[list[Taking]] = [[]]
    size = 0
    for take in held["takes"]:
        if (size := size + (more := len(encode(take)) + 1)) > PART_BYTES:
            parts.append([])
            size = more
        parts[-1].append(take)
    before = held.get("parts", 0)
    if len(parts) == 1 or before + len(parts) - 1 > limits.PARTS:
        return [held]
    where = Event(market=held["market"]) if "market" in held else Event()
    events = [
        Event(type="takes", round=held["id"], part=number, takes=takes) | where
        for number, takes in enumerate(parts[:-1], before + 1)
    ]
    return [*events, held | Event(takes=parts[-1], parts=before + len(events))]


class Parts:
    """Those of one round, which the market keeps until a round is held."""

    def __init__(self) -> None:
        self.round = ""
        self.takes: list[list[Taking]] = []
        self._totals: list[tuple[int, int]] = []  # of the takes and their groups, up to each part

    def add(self, round_id: str, number: int, takes: list[Taking]) -> bool:
        """False for a repeat. Another part of that number replaces it, and those after it."""
        if round_id == self.round and self.takes[number - 1 : number] == [takes]:
            return False
        earlier = self.first(round_id, number - 1)
        count, groups = self._totals[number - 2] if earlier else (0, 0)
        count, groups = count + len(takes), groups + sum(len(x.get("through", ())) for x in takes)
        if count > limits.AGENTS_PRESENT or groups > limits.ENTRIES_PRESENT:
            message = "takes: its parts have more than a market can: give each agent one take"
            raise Rejected("limit_exceeded", message)
        self.round, self.takes = round_id, [*earlier, takes]
        self._totals[number - 1 :] = [(count, groups)]
        return True

    def first(self, round_id: str, count: int) -> list[list[Taking]]:
        known = self.takes if round_id == self.round else []
        if len(known) < count:
            raise Rejected(
                "invalid_takes",
                f"takes: part {len(known) + 1:,} of round {quoted(round_id)} has not come: "
                "send its `takes` events in order, and then the round",
            )
        return known[:count]
