"""Random logs that forget, and their cuts, with no journal."""

import json
import random

from ohm_stream import Rejected
from ohm_stream.market.cutting import cut
from ohm_stream.market.decoding.codec import decode, decode_stored, decode_value, encode
from ohm_stream.market.driver import Driver
from ohm_stream.market.effect import Effect
from ohm_stream.market.settings import MarketSettings
from ohm_stream.solver import solve
from tests.support.board_markets import random_board_log
from tests.support.round_markets import random_round_log
from tests.support.swap_markets import random_swap_log


def forget(before, **fields):
    return {"type": "forget", "before": before, **fields}


def log_that_forgets(seed, market="default"):
    """Its slots end while it runs, and some forgotten agents' names and ids come again."""
    rng = random.Random(seed)
    write = rng.choice([random_board_log] * 4 + [random_swap_log, random_round_log])
    log, now = [], 0
    for event in write(rng, rng.choice([8, 14] if write is random_round_log else [10, 25, 40])):
        if "slots" in event:
            slots = [s if isinstance(s, str) else [t % 1000 for t in s] for s in event["slots"]]
            event = event | {"slots": slots}
        log.append(event | {"market": market})
        now = max(now, event.get("at", 0))
        if event["type"] != "close" and rng.random() < 0.1:
            at = now + rng.choice([0, 0, 0, 1, 4])
            before = max(0, at - rng.choice([0, 0, 1, 2, 5, 12]))
            log.append({"type": "forget", "market": market, "before": before, "at": at})
            earlier = rng.sample(log[1:], min(len(log) - 1, rng.choice([0, 0, 2])))
            log += [{k: v for k, v in old.items() if k != "at"} for old in earlier]
    return log


class Played:
    """What a market makes of some events. `lines` are those that a journal would store."""

    def __init__(self, events, market="default"):
        self.driver = Driver(market, MarketSettings())
        self.lines, self.notices, self.statuses = [], [], []
        for event in events:
            self.play(event)

    def play(self, event):
        try:
            decoded = decode(event) if isinstance(event, bytes) else decode_value(event)
            effect = self.driver.apply(decoded, solver=solve)
        except Rejected as rejection:
            self.statuses.append(rejection.code)
            return
        self.statuses.append("accepted" if isinstance(effect, Effect) else "duplicate")
        if isinstance(effect, Effect):
            self.lines += map(encode, effect.events)
            self.notices += self.driver.notices(effect.decisions)


def cut_lines(lines, before_us, first_number=0):
    """The lines after a cut, and the number of the first."""
    if (beginning := cut(map(decode_stored, lines), before_us, first_number)) is None:
        return lines, first_number
    kept = lines[beginning.replaced :]
    if beginning.instead_of_next:
        kept[0] = encode(beginning.instead_of_next)
    first_number += beginning.replaced - len(beginning.events)
    return [*map(encode, beginning.events), *kept], first_number


def times_forgotten(lines):
    events = map(decode_stored, lines)
    return [event["before"] for event in events if event["type"] == "forget" and event["before"]]


def as_events(lines):
    return [json.loads(line) for line in lines]
