"""The persons and titles that a log has, for showing its decisions to people."""

import json
from typing import Any, NamedTuple

from ohm_stream.formats.handovers import Handovers
from ohm_stream.market.decision import Decision
from ohm_stream.market.events import DEFAULT_MARKET, Event


class Label(NamedTuple):
    person: str | None = None
    title: str | None = None


_NO_LABEL = Label()


class Labels:
    """A person is an arrival's `person`, or else `person` or `user` in its `meta`."""

    def __init__(self, handovers: Handovers | None = None) -> None:
        self.handovers = handovers or Handovers()
        self._of_agent: dict[tuple[str, str], Label] = {}
        self._of_item: dict[tuple[str, str], str] = {}  # for when it has no owner
        self.has_persons = False

    def note(self, event: Event) -> None:
        if event["type"] not in ("arrival", "vacancy") or not (
            "meta" in event or "person" in event
        ):
            return
        market = event.get("market", DEFAULT_MARKET)
        label = label_of(event.get("person"), json.loads(event.get("meta", "null")))
        if "agent" in event and label != _NO_LABEL:
            self._of_agent[market, event["agent"]] = label
            self.has_persons |= label.person is not None
        if label.title and "agent" not in event:
            self._of_item[market, event["item"]] = label.title

    def of_agent(self, d: Decision) -> Label:
        """With the title of what she brought."""
        return label_of(d.person, d.meta)

    def of_owner(self, d: Decision) -> Label:
        """With the title of what was taken."""
        if owner := self.handovers.freeing(d) or self.handovers.of_owner(d):
            return self.of_agent(owner)
        if d.owner is None:
            return Label(None, self._of_item.get((d.market, d.item)))
        if d.owner == d.agent:
            return self.of_agent(d)
        return _NO_LABEL if d.swap else self._of_agent.get((d.market, d.owner), _NO_LABEL)


def label_of(person: str | None, meta: Any) -> Label:
    facts = meta if isinstance(meta, dict) else {}
    named, user, title = (
        text if isinstance(text := facts.get(key), str) and text else None
        for key in ("person", "user", "title")
    )
    return Label(person or named or user, title)


def titled(item: str, title: str | None) -> str:
    return f"{item} ({title})" if title and title != item else item
