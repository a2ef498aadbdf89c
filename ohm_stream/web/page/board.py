"""The tables that come from a copy of an open market: proposals, items and lines."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from ohm_stream.market.lines import Lines, Waiting
from ohm_stream.market.notice import Notice
from ohm_stream.market.slots import written
from ohm_stream.market.state import MarketState, Offer
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.web.answers import Json
from ohm_stream.web.page.paging import Page, page_of

_DIGITS = re.compile("[0-9]+")


@dataclass
class _Stock:
    """The copies of one item, or all that have one tag. There are none if it is only wanted."""

    name: str
    offers: list[Offer] = field(default_factory=list)

    @property
    def sample(self) -> Offer:
        is_an_item = self.offers and self.offers[0].item == self.name
        return self.offers[0] if is_an_item else Offer(0, self.name, (), None)

    def row(self, waiting: list[Waiting] | None) -> Json:
        vacancies = [each for each in self.offers if each.owner is None]
        held = sum(each.proposal is not None for each in self.offers)
        free = sum(each.proposal is None for each in vacancies)
        expiries = [each.expires_at_us for each in vacancies if each.expires_at_us is not None]
        return {
            "item": self.name,
            "vacant": free,
            "offered": len(self.offers) - held - free,
            "held": held,
            "wanted": None if waiting is None else len({x.person or x.agent for x in waiting}),
            "tags": [tag.removeprefix(TAG) for tag in self.sample.tags],
            "slots": written(self.sample.slots),
            "expires_at": format_time(min(expiries)) if expiries else None,
        }


def page_of_proposals(proposals: Sequence[Notice], number: int) -> Page:
    page = page_of(proposals, number)
    page["rows"] = [proposal_row(each.to_dict()) for each in page["rows"]]
    return page


def proposal_row(proposal: Json, number: int = 1) -> Json:
    """With one page of its members."""
    persons = {take["agent"]: take.get("person") for take in proposal["takes"]}
    takes = page_of(proposal["takes"], number)
    takes["rows"] = [with_owner(take, persons) for take in takes["rows"]]
    return proposal | {"takes": takes, "size": len(persons)}


def with_owner(take: Json, persons: Mapping[str, str | None]) -> Json:
    """A take or a decision, with its owner's person, and without `meta`, which can be large."""
    shown = {field: value for field, value in take.items() if field != "meta"}
    return shown | {"owner_person": person} if (person := persons.get(take["owner"])) else shown


def the_line(state: MarketState, number: int) -> Page | None:
    """None where it is only the order of arrival."""
    everyone = state.lines().everyone()
    if not (state.settings.waitlist or any(each.priority is not None for each in everyone)):
        return None
    page = _in_places(everyone, number)
    for row in page["rows"]:
        due_us = state.present[row["agent"]].departs_at_us
        row["departs_at"] = None if due_us is None else format_time(due_us)
    return page


def items(state: MarketState, number: int, shows_wishes: bool) -> Page:
    """Those with vacancies come first, and then those that most people name."""
    lines, stocks = state.lines(), _by_name(state.on_offer())
    named = lines.wanted() if shows_wishes else {}
    matched = {tag for each in stocks.values() for offer in each.offers for tag in offer.tags}
    stocks |= {name: _Stock(name) for name in named if name not in stocks and name not in matched}

    def order(stock: _Stock) -> tuple[bool, int, str]:
        name = _DIGITS.sub(lambda number: number[0].zfill(12), stock.name)  # 9 before 10
        if any(offer.owner is None for offer in stock.offers):
            return False, 0, name
        return True, -sum(named.get(x, 0) for x in (stock.name, *stock.sample.tags)), name

    page = page_of(sorted(stocks.values(), key=order), number)
    page["rows"] = [each.row(_waiting(lines, each.name, shows_wishes)) for each in page["rows"]]
    return page


def one_item(state: MarketState, name: str, number: int, shows_wishes: bool) -> Json:
    stock = _Stock(name, [offer for offer in state.on_offer() if name in (offer.item, *offer.tags)])
    waiting = _waiting(state.lines(), name, shows_wishes)
    line = None if waiting is None else _in_places(waiting, number)
    return {"stock": stock.row(waiting), "line": line}


def _waiting(lines: Lines, name: str, shows_wishes: bool) -> list[Waiting] | None:
    return lines.waiting_for(name) if shows_wishes else None


def _by_name(offers: Iterable[Offer]) -> dict[str, _Stock]:
    stocks: dict[str, _Stock] = {}
    for offer in offers:
        stocks.setdefault(offer.item, _Stock(offer.item)).offers.append(offer)
    return stocks


def _in_places(line: list[Waiting], number: int) -> Page:
    """Whoever could not take the item has no place."""
    places = accumulate(each.obstacle is None for each in line)
    page = page_of([*zip(line, map(int, places), strict=True)], number)
    page["rows"] = [
        # As text, since a browser would round a long number.
        her._asdict()
        | {"place": None if her.obstacle else place}
        | {"priority": None if her.priority is None else str(her.priority)}
        for her, place in page["rows"]
    ]
    return page
