"""Seeded markets: Poisson arrivals, exponential stays, and rankings from a preference model."""

import random
from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

from ohm_stream.formats.files import missing_extra
from ohm_stream.market.events import Event
from ohm_stream.market.times import SECOND_US

PREFERENCES = ("impartial", "mallows", "urn", "euclidean", "single-peaked", "identical")
_BLOCK = 50
_CANDIDATES = 100


class Model(NamedTuple):
    agents: int = 1000
    every_s: float = 60
    stay_s: float = 3600
    choices: int = 8
    fewest_choices: int | None = None
    preferences: str = "impartial"
    spread: float = 0.5
    seed: int = 0
    start_s: int = 1_767_225_600  # 2026-01-01
    market: str | None = None


def simulate(model: Model) -> Iterator[Event]:
    """In order of time. Times have their own seed, so models can be compared on the same stays."""
    if model.preferences != "impartial":
        try:
            import prefsampling  # noqa: F401
        except ImportError:
            raise missing_extra(f"--preferences {model.preferences}", "simulate") from None
    where = Event(market=model.market) if model.market else Event()
    rankings, clock = _rankings(model), random.Random(f"times {model.seed}")
    yield Event(type="open", clock="event") | where
    leaving: list[tuple[int, int]] = []

    def departures(before_us: float) -> Iterator[Event]:
        while leaving and leaving[0][0] < before_us:
            at_us, number = heappop(leaving)
            yield Event(type="departure") | where | Event(agent=f"agent-{number + 1}", at=at_us)

    def draw_us(mean_s: float) -> int:
        return 1000 * max(1, round(1000 * clock.expovariate(1 / mean_s)))

    now_us = model.start_s * SECOND_US
    for number, ranking in enumerate(rankings):
        now_us += draw_us(model.every_s)
        yield from departures(now_us)
        heappush(leaving, (leaves_us := now_us + draw_us(model.stay_s), number))
        yield (
            Event(type="arrival")
            | where
            | Event(
                agent=f"agent-{number + 1}",
                item=f"item-{number + 1}",
                ranking=[f"item-{other + 1}" for other in ranking],
                at=now_us,
                departs_at=leaves_us,
            )
        )
    yield from departures(float("inf"))


def _rankings(model: Model) -> Iterator[list[int]]:
    """Each ranks items of those who come within about one mean stay of her."""
    rng = random.Random(f"rankings {model.seed}")
    reach = max(model.choices, round(model.stay_s / model.every_s), 1)
    block = 1 if model.preferences == "impartial" else min(reach, _BLOCK)
    fewest = model.choices if model.fewest_choices is None else model.fewest_choices
    for first in range(0, model.agents, block):
        voters = range(first, min(model.agents, first + block))
        near = range(max(0, first - reach), min(model.agents, voters.stop + reach))
        for voter, order in zip(voters, _orders(model, len(voters), near, rng), strict=True):
            yield [item for item in order if item != voter][: rng.randint(fewest, model.choices)]


def _orders(model: Model, voters: int, near: range, rng: random.Random) -> list[list[int]]:
    if model.preferences == "impartial":
        return [rng.sample(near, min(len(near), model.choices + 1))]
    from prefsampling import ordinal

    # An item's place in the models' common order is the same in every block.
    items = rng.sample(near, min(len(near), max(_CANDIDATES, 2 * model.choices)))
    items.sort(key=lambda item: random.Random(f"{model.seed} {item}").random())
    size, seed = (voters, len(items)), rng.getrandbits(32)
    match model.preferences:
        case "mallows":
            orders = ordinal.norm_mallows(*size, model.spread, seed=seed)
        case "urn":
            orders = ordinal.urn(*size, 1 - model.spread, seed=seed)
        case "euclidean":
            from numpy.random import default_rng

            points = default_rng(seed).random((voters + len(items), 2))
            orders = ordinal.euclidean(*size, 2, points[:voters], points[voters:])
        case "single-peaked":
            orders = ordinal.single_peaked_walsh(*size, seed=seed)
        case _:
            orders = ordinal.identity(*size)
    return [[items[place] for place in order] for order in orders]
