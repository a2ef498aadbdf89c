"""Narrows a market's decisions to those of one agent or one person."""

from dataclasses import replace
from typing import NamedTuple

from ohm_stream.engine.reads.queries import BareStay, Decisions, DecisionsOf
from ohm_stream.runner import Runner


class Whose(NamedTuple):
    """With neither, they are everyone's. With both, a decision must be of both."""

    agent: str | None = None
    person: str | None = None

    @property
    def is_everyones(self) -> bool:
        return self.agent is None and self.person is None

    async def has_left(self, runner: Runner, market: str) -> bool:
        """Only an agent leaves for good."""
        stay = None if self.agent is None else await runner.read(BareStay(market, self.agent))
        return stay is not None and stay["decision"] is not None

    async def query(self, runner: Runner, of_all: Decisions) -> Decisions:
        if self.agent is None:
            return (
                of_all if self.person is None else DecisionsOf(**vars(of_all), person=self.person)
            )
        stay, seq = await runner.read(BareStay(of_all.market, self.agent)), 0
        if stay and stay["decision"] and self.person in (None, stay.get("person", self.agent)):
            seq = stay["decision"]["seq"]
        return replace(of_all, after=max(of_all.after, seq - 1), limit=int(seq > of_all.after))
