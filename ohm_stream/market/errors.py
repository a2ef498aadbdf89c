"""Why an event is refused, and why a run cannot go on."""

from collections.abc import Iterable
from typing import Any

from ohm_stream.market.decision import Receipt

CODES = {
    "invalid_json": "The bytes are not JSON in UTF-8",
    "invalid_event": "A field is missing, or has the wrong type or form",
    "unknown_field": "The event has a field that its type, or its market, does not",
    "invalid_mechanism": "A mechanism is unknown, has wrong settings, or does not suit the market",
    "wrong_market": "The event names another market than its topic or URL does",
    "limit_exceeded": "The event is past one of the limits",
    "future_time": "`at` is too far ahead of a live `wall` market's time, or past `max_jump`. "
    "Or `before` is after the market's time.",
    "too_old": "`at` is before the time up to which the market has forgotten",
    "deadline_passed": "`departs_at` or `expires_at` is before the event",
    "deadline_required": "The market needs `departs_at`, or an earlier one",
    "unknown_market": "The market has not been opened, and the service requires that",
    "unknown_agent": "The agent has not arrived, is forgotten, or is not in the proposal",
    "unknown_vacancy": "No vacancy has the name that a `withdraw` gives",
    "unknown_group": "A list names a group that its event does not define",
    "unknown_proposal": "The market has made no proposal of that number, or has forgotten it",
    "proposal_ended": "The proposal has ended in another way",
    "held": "The agent is in an open proposal, so she cannot rerank",
    "invalid_takes": "A round's `takes` break a rule, or a part of them is missing",
    "solver_failed": "The solver gave no usable answer, so the round has not been held",
    "conflicting_bundle": "The bundle is full, or has another `size` or `same`",
    "committed": "The binding mechanism has counted on her or on her item, so she cannot withdraw",
    "unsupported": "The binding mechanism lacks what the request needs, as it is installed now",
    "already_departed": "The agent has left",
    "conflicting_arrival": "The agent arrived before, with other details",
    "conflicting_open": "The market is open already, with other settings",
    "item_reused": "Another listing has or had an item of this name",
    "ranking_shrunk": "A rerank takes away an entry that was above her own item",
    "market_closed": "The market is closed",
    "market_stopped": "A fault stopped this market",
    "set_aside": "The service died each time that it decided this message",
}
# The cure for an event that no message can hold.
TO_SHORTEN = "send a round's takes in parts, or shorten its ranking"


class Rejected(ValueError):
    """An event that changed nothing. `code` is stable, and `message` says what to change."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        # As much as could be read of a malformed event, for its receipt.
        self._event_id: str | None = None
        self._agent: str | None = None

    def __str__(self) -> str:
        return self.message


def about(rejection: Rejected, event_id: str | None, agent: str | None) -> Rejected:
    rejection._event_id, rejection._agent = event_id, agent
    return rejection


def receipt_of(r: Rejected) -> Receipt:
    return Receipt("rejected", r._event_id, r._agent, r.code, r.message)


class Unusable(Exception):
    """A call, a file or a journal that cannot be used. The message names the place and the cure."""


class CursorCut(Unusable):
    """Something unread of these `markets` is erased. A read from `after` loses nothing else."""

    def __init__(self, message: str, after: Any = "", markets: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.after, self.markets = after, [*markets]


class MechanismFault(RuntimeError):
    """A mechanism broke the rules, so its market's state can no longer be trusted."""


class UnusableSnapshot(Exception):
    """Damaged, or of another version. The journal can rebuild the market without it."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The cure for a word that is not among `known`."""
    from difflib import get_close_matches

    known = list(known)
    close = get_close_matches(word[:64].lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"


def quoted(text: object) -> str:
    """Someone's text, short and with its control characters escaped, for use in a message."""
    shown = repr(text)
    return shown if len(shown) <= 80 else shown[:77] + "..."


class OutdatedSnapshot(UnusableSnapshot):
    """It is sound, but lacks something that this release keeps."""


class Unavailable(Exception):
    """The service cannot answer now. Send the same events again: repeats change nothing."""
