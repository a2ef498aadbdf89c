"""How a market's mechanisms have done so far, as its summary shows it."""

import json

from ohm_stream.market.decision import Decision
from ohm_stream.market.notice import Notice
from ohm_stream.market.settings import MarketSettings


class Outcomes:
    def __init__(self, settings: MarketSettings, saved: str | None = None) -> None:
        """Raises ValueError, among others, if `saved` is not what `to_json` gave."""
        self._binding = settings.mechanisms[0].name
        self._has_swaps = not settings.is_alone
        keys = ["traded", "first_choice", "unlisted", *["swaps", "withdrawn"] * self._has_swaps]
        keys += ["proposed", "fell"] * settings.has_proposals
        self._counts = {spec.name: dict.fromkeys(keys, 0) for spec in settings.mechanisms}
        if saved is not None:
            found = json.loads(saved)
            self._counts = {
                name: {key: n for key, n in counts.items() if key in keys or key == "withdrawn"}
                for name, counts in found.items()
            }
            if not all(self._counts[s.name].keys() >= {*keys} for s in settings.mechanisms):
                raise ValueError("its counts were damaged before they had a checksum")

    def of_binding(self) -> dict[str, int]:
        return dict(self._counts[self._binding])

    def begin_with(self, counts: object) -> None:
        """Those of a market's state at a cut, which has them as its attributes."""
        own = self._counts[self._binding]
        own |= {key: getattr(counts, key) for key in own}

    def count(self, decision: Decision) -> None:
        counts = self._counts[decision.mechanism]
        if decision.owner != decision.agent:
            counts["traded"] += 1
            counts["unlisted"] += decision.rank is None
        counts["first_choice"] += decision.rank == 1
        if decision.withdrawn:
            counts["withdrawn"] = counts.get("withdrawn", 0) + 1
        elif decision.swap == decision.seq:
            counts["swaps"] += 1

    def count_notice(self, of_proposal: Notice) -> None:
        self._counts[self._binding][of_proposal.type] += 1

    def to_json(self, vacancies: int, more: dict[str, object]) -> str:
        """`more` is what else a journal notes of a market that settles together."""
        if not self._has_swaps:
            return json.dumps(self._counts)
        counts: dict[str, object] = {**self._counts[self._binding], "vacancies": vacancies, **more}
        return json.dumps({self._binding: counts})
