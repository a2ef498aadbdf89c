"""Checks a market that has a waitlist, proposals or calendars, or that runs `ttc-chain` together.

As in together.py, the market's rules run with the claims in the place of a mechanism. Here what is
held and booked depends on every earlier swap, so it stops at the first claim that it cannot follow.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from ohm_stream.analysis.audit.claimed_boards import ClaimedBoard, TooManyRoutes
from ohm_stream.analysis.audit.claims import ClaimError, distinct, mismatch, need_a_close
from ohm_stream.analysis.audit.findings import Finding, finding, of_faults
from ohm_stream.analysis.audit.together import checks_of, wrong_fields
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.formats.saved_decisions import Claim
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected, Unusable, quoted
from ohm_stream.market.notice import Notice
from ohm_stream.market.settings import MarketSettings

_OF_WAITLISTS = {"line": "nobody was passed in the line for a vacancy"}
_OF_PROPOSALS = {
    "held": "nothing was in two proposals at once",
    "falls": "each fall has its cause in the log, and changed no other swap",
    "confirm": "each swap is one that was proposed and confirmed",
}
_OF_CALENDARS = {"clash": "nobody was given or offered a clash"}
_OF_A_TAKE = ("agent", "person", "offered", "item", "owner", "rank")


def audit_board(log: MarketLog, claims: Sequence[Claim], on_rejected: OnRejected) -> list[Finding]:
    """`claims` has the decisions, and the notices of proposals and falls. Any may be repeated."""
    story = _in_order(log, claims)
    rule = ClaimedBoard(log, story)
    rejections: list[Rejected] = []
    made = _play(log, Driver.of(rule.market), story, rejections.append)
    passed, stop = [], None
    for position, (claim, true) in enumerate(zip_longest(story, made)):
        if stop := rule.refusals.get(position) or _difference(claim, true, log.settings):
            stop = rule.unless_guessed(stop, position)
            break
        if text := rule.passed.get((position, true.at_us)):
            passed.append(f"{claim.place}: {text}")
    for rejection in [] if stop else rejections:  # after a stop, most are only its echo
        on_rejected(rejection)
    findings = []
    for check, when_none in _checks(log).items():
        if stop and check == stop.check and isinstance(stop, TooManyRoutes):
            findings.append(finding(check, "undecided", stop.text))
        elif stop and check == stop.check:
            findings.append(of_faults(check, when_none, [stop.text]))
        elif not stop or (check == "line" and passed):
            findings.append(of_faults(check, when_none, passed if check == "line" else []))
        else:
            findings.append(finding(check, "undecided", f"it holds before {stop.claim.place}"))
    return findings + ([] if stop else rule.best())


def _checks(log: MarketLog) -> dict[str, str]:
    settings = log.settings
    checks = checks_of(log) | (_OF_WAITLISTS if settings.waitlist else {})
    checks |= _OF_PROPOSALS if settings.has_proposals else {}
    checks |= _OF_CALENDARS if settings.calendars else {}
    if settings.asks_everyone:
        del checks["groups"]
    return checks


def _in_order(log: MarketLog, claims: Sequence[Claim]) -> list[Claim]:
    """A notice's `id` is its position. The decisions fill the gaps, by `seq` or as they stand."""
    for claim in claims:
        fields = claim.fields
        if any(
            "owner" not in take for take in ([fields] if claim.is_decision else fields["takes"])
        ):
            why = "the audit of this market needs each `owner`, which is null for a vacancy"
            raise Unusable(f"{claim.place}: {why}: add it, or use what `replay` wrote")
    claims, first = distinct(log, claims), log.start.notices + 1 if log.start else 1
    notices = deque(sorted((c for c in claims if not c.is_decision), key=lambda c: c.fields["id"]))
    story: list[Claim] = []
    for decision in sorted((c for c in claims if c.is_decision), key=_seq):
        while notices and notices[0].fields["id"] <= first + len(story):
            story.append(notices.popleft())
        story.append(decision)
    return [*story, *notices]


def _seq(claim: Claim) -> int:
    return seq if isinstance(seq := claim.fields.get("seq"), int) else 0


def _play(
    log: MarketLog, driver: Driver, story: list[Claim], on_rejected: OnRejected
) -> list[Decision | Notice]:
    notices = [n for each in log.play(driver, on_rejected) for n in driver.notices(each.decisions)]
    if need_a_close(story, (d for n in notices for d in n.decisions), driver.state.present):
        notices += driver.notices(driver.close())
    made: list[Decision | Notice] = []
    for notice in notices:
        made += notice.decisions or [notice]
    return made


def _difference(
    claim: Claim | None, true: Decision | Notice | None, settings: MarketSettings
) -> ClaimError | None:
    """Between a claim and what the market's rules gave at its position."""
    given = claim.fields if claim else {}
    kind = given["type"] if claim and not claim.is_decision else None
    claim = claim or Claim("the end of the decisions", {})
    if isinstance(true, Notice):
        if kind == true.type:
            return next(_wrong_in_notice(claim, true), None)
        if true.type == "proposed":
            return ClaimError(
                "swaps", claim, f"a round's `takes` make proposal {true.proposal} here"
            )
        return ClaimError("falls", claim, f"by the log, proposal {true.proposal} falls here")
    if kind == "fell":
        return ClaimError("falls", claim, "nothing in the log makes this proposal fall here")
    if true and true.proposal:
        said = {"proposal": true.proposal} | given
        for key in ("agent", "item", "owner", "proposal"):
            if said.get(key) != getattr(true, key):
                text = mismatch(key, said.get(key), getattr(true, key))
                return ClaimError(
                    "confirm", claim, f"proposal {true.proposal} is confirmed here: {text}"
                )
    elif kind == "proposed" or given.get("owner") != given.get("agent"):
        if settings.has_proposals and not kind:
            return ClaimError("confirm", claim, "the log confirms no proposal of this swap here")
        if not (true and true.swap):
            return ClaimError("swaps", claim, "nothing in the log starts this swap at its time")
    if true is None:
        return ClaimError(
            "items", claim, f"by the log, {quoted(given['agent'])} does not leave here"
        )
    if given.get("agent") != true.agent:
        return ClaimError("items", claim, f"by the log, {quoted(true.agent)} leaves here")
    if given.get("proposal", true.proposal) != true.proposal:
        return ClaimError("fields", claim, mismatch("proposal", given["proposal"], true.proposal))
    return next(wrong_fields(claim, true), None)


def _wrong_in_notice(claim: Claim, notice: Notice) -> Iterator[ClaimError]:
    given, true = claim.fields, notice.to_dict()
    check = "falls" if notice.type == "fell" else "fields"
    for key in ("proposal", "cause", "id", "at", "respond_by"):
        if given.get(key) != true.get(key):
            yield ClaimError(check, claim, mismatch(key, given.get(key), true.get(key)))
    nobody: dict[str, object] = {}
    for take, true_take in zip_longest(given["takes"], true["takes"], fillvalue=nobody):
        for key in _OF_A_TAKE:
            if take.get(key) != true_take.get(key):
                yield ClaimError(check, claim, mismatch(key, take.get(key), true_take.get(key)))
