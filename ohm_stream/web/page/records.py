"""The tables and the timeline that come from one market's rows in the journal."""

import json
from collections.abc import Iterable
from datetime import tzinfo
from urllib.parse import quote

from ohm_stream.analysis.report.timeline import Stay, draw_timeline
from ohm_stream.engine.reads import page_queries, queries
from ohm_stream.engine.reads.paging import last_cut, pages
from ohm_stream.journal import views
from ohm_stream.market.times import parse_time
from ohm_stream.mechanisms.swaps.nodes import NOTHING
from ohm_stream.runner import Runner
from ohm_stream.web.answers import Json
from ohm_stream.web.page.board import proposal_row, with_owner
from ohm_stream.web.page.paging import ROWS, Page, numbered, page_of, start_of

_LEAVERS_DRAWN = 6
_NEWEST = 2**62


class Records:
    def __init__(self, runner: Runner, summary: views.Summary) -> None:
        self._read = runner.read
        self._summary = summary
        self._market = summary["market"]

    async def decisions(self, last: int) -> Page:
        """Up to that `seq`, so that an old page stays put. With 0 they are the newest."""
        gone, newest = last_cut(self._summary), self._summary["departures"]
        last = min(last if last > gone else gone + ROWS, newest) if last else newest
        after = max(gone, last - ROWS)
        newer = [0, last + ROWS if last + ROWS < newest else 0] if last < newest else [None, None]
        older = [after, gone + ROWS] if after > gone else [None, None]
        shown = f"{after + 1:,} to {last:,} of {newest:,}"
        return Page(rows=await self._between(after, last), shown=shown, turns=[*newer, *older])

    async def swap_of(self, hers: Json, number: int) -> Page:
        """With 0, the page that has her."""
        first, size = hers.get("swap") or hers["seq"], hers.get("swap_size", 1)
        page = page_of(range(first, first + size), number or (hers["seq"] - first) // ROWS + 1)
        page["rows"] = await self._between(page["rows"][0] - 1, page["rows"][-1])
        page["turns"] = [1 if each == 0 else each for each in page["turns"]]
        return page

    async def present(self, number: int) -> Page:
        total = self._summary["present"]
        query = page_queries.PresentFrom(self._market, start_of(number, total), ROWS)
        stays = await self._read(query)
        return numbered(stays, number, total)

    async def rounds(self, number: int) -> Page:
        results = await self._read(page_queries.RoundResults(self._market))
        return page_of(results, number)

    async def departures_of(self, person: str, number: int) -> Page:
        found = await self._read(page_queries.DeparturesOf(self._market, person, number, ROWS))
        made = [stay["decision"] for stay in found["stays"] if stay["decision"]]
        return numbered(await self._with_owners(made), number, found["total"])

    async def listings_of(self, item: str, number: int) -> Page:
        found = await self._read(page_queries.ListingsOfItem(self._market, item, number, ROWS))
        return numbered(found["stays"], number, found["total"])

    async def takers_of(self, item: str, number: int) -> Page:
        found = await self._read(page_queries.TakersOfItem(self._market, item, number, ROWS))
        left = [stay for stay in found["stays"] if stay["decision"]]  # a name may have come again
        return numbered(left, number, found["total"])

    async def ended_proposals(self, last: int) -> Page:
        """From that number downward. With 0 they are the newest."""
        found = await self._read(page_queries.EndedProposals(self._market, last or _NEWEST, ROWS))
        newer, older = found["newer"], found["older"]
        back = [0, newer[ROWS - 1] if len(newer) > ROWS else 0] if newer else [None, None]
        on = [older[0], found["oldest"][-1]] if older else [None, None]
        rows = [proposal_row({**each}) for each in found["rows"]]
        return Page(rows=rows, shown="", turns=[*back, *on])

    async def ended_proposal(self, number: int) -> Json | None:
        found = await self._read(page_queries.EndedProposals(self._market, number, 1))
        return next(({**each} for each in found["rows"] if each["proposal"] == number), None)

    async def rejections(self, number: int) -> Page:
        rejections = await self._read(queries.Rejections(self._market))
        page = page_of(rejections, number)
        persons = await self._persons_of(each["agent"] for each in page["rows"])
        page["rows"] = [
            each | {"person": persons.get(each["agent"]), "has_arrived": each["agent"] in persons}
            for each in page["rows"]
        ]
        return page

    async def _persons_of(self, agents: Iterable[str | None]) -> dict[str, str | None]:
        names = [*dict.fromkeys(filter(None, agents))]
        return await self._read(page_queries.PersonsOf(self._market, names)) if names else {}

    async def latest_timeline(self, zone: tzinfo) -> str:
        stays = await self._read(queries.Timeline(self._market, _LEAVERS_DRAWN))
        return self.timeline(stays, zone)

    async def stays_with(self, hers: views.Stay, agents: Iterable[str | None]) -> list[views.Stay]:
        """Hers and theirs, by arrival."""
        names = dict.fromkeys(name for name in agents if name and name != hers["agent"])
        stays = [await self._read(queries.BareStay(self._market, name)) for name in names]
        return sorted([hers, *filter(None, stays)], key=lambda stay: stay["number"])

    async def _between(self, after: int, last: int) -> list[Json]:
        query = queries.Decisions(self._market, after, last - after, True)
        texts = [text async for page in pages(self._read, query) for text in page]
        return await self._with_owners([*map(json.loads, texts)])

    async def _with_owners(self, decisions: list[Json]) -> list[Json]:
        persons = await self._persons_of(each["owner"] for each in decisions if "swap" in each)
        return [with_owner(each, persons) for each in decisions]

    def timeline(self, stays: list[views.Stay], zone: tzinfo) -> str:
        def link_to(agent: str) -> str:
            return f"#{self._market}/agents/{quote(agent, safe='')}"

        return draw_timeline([*map(_stay, stays)], parse_time(self._summary["time"]), link_to, zone)


def _stay(view: views.Stay) -> Stay:
    arrived_us = parse_time(view["arrived_at"])
    stay = Stay(view["agent"], _in_words(view["item"]), arrived_us, person=view.get("person"))
    if decision := view["decision"]:
        left_us = parse_time(decision["at"])
        return stay._replace(
            left_us=left_us, took=_in_words(decision["item"]), owner=decision["owner"]
        )
    return stay


def _in_words(item: str) -> str:
    return "nothing" if item == NOTHING else item
