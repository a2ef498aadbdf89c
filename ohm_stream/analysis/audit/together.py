"""Checks the decisions of a market that settles together.

The market's rules run with the claimed decisions in the place of a mechanism. Each swap is checked
as it is made, and at the end the claims must be the decisions that this gave.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ohm_stream.analysis.audit.claimed_swaps import (
    ClaimedSwaps,
    Trade,
    Who,
    by_visit,
    time_of,
    visits_of,
)
from ohm_stream.analysis.audit.claims import ClaimError, distinct, mismatch, need_a_close
from ohm_stream.analysis.audit.findings import Finding, finding, of_faults
from ohm_stream.analysis.audit.ranking_routes import can_share_out
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.formats.replay_warnings import examples
from ohm_stream.formats.saved_decisions import Claim
from ohm_stream.market.decision import SETTLEMENT_FIELDS, Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.times import format_time

CHECKS = {
    "items": "each listing leaves once, and was there",
    "fields": "the decisions' other fields match the log",
    "IR": "everyone got one of her options, or kept her item",
    "swaps": "each swap is whole, and within `longest`",
    "groups": "no group gave more than one item",
    "expiry": "nothing was handed over after it expired",
}
_OF_ROUNDS = {"swaps": "each swap is whole, and within `longest` where that applies"}
_OF_BUNDLES = {"bundles": "each bundle traded whole and in a round, or not at all"}
_CHECK_OF_FIELD = {"item": "items", "owner": "items", "swap": "swaps", "swap_size": "swaps"}
_ATTEMPTS = 30

Guesses = dict[Who, int]


def checks_of(log: MarketLog) -> dict[str, str]:
    return (
        CHECKS | (_OF_ROUNDS if log.has_rounds else {}) | (_OF_BUNDLES if log.has_bundles else {})
    )


class _Attempt:
    """One run, with one guess at each listing that the decisions leave open."""

    def __init__(self, log: MarketLog, claims: dict[Who, Claim], guesses: Guesses) -> None:
        self.rejections: list[Rejected] = []
        self.faults: defaultdict[str, list[str]] = defaultdict(list)
        self.unsettled: list[str] = []  # persons with too many routes to try
        self._claims, self._guesses = claims, guesses
        self._suspects: set[str] = set()  # the items on which a wrong guess could be to blame
        rule = self._rule = ClaimedSwaps(log, claims, guesses)
        made = log.decide(driver := Driver.of(rule.market), self.rejections.append)
        if need_a_close(claims.values(), made, rule.market.present):
            made += driver.close()
        true = dict(zip(visits_of(d.agent for d in made), made, strict=True))
        self._compare(true)
        self._check_groups({x: t for x, d in true.items() if d.swap and (t := rule.trades.get(x))})
        # Those for a name that has had all its visits. No guess changes that.
        self.doubles = [
            f"{claim.place}: {quoted(name)} has two different decisions"
            for (name, number), claim in claims.items()
            if number > 1 and (name, number) not in true
        ]
        self.best = rule.best()
        self.fault_count = sum(map(len, self.faults.values()))

    def other_guesses(self) -> Iterator[Guesses]:
        lost_round = any(each.code == "invalid_takes" for each in self.rejections)
        lost_round |= bool(self.faults.get("bundles"))  # any copy's tags may have cost it `same`
        for who, count in reversed(self._rule.forks.items()):
            if count > 1 and (lost_round or self._claims[who].fields["item"] in self._suspects):
                yield from (self._guesses | {who: guess} for guess in range(1, count))

    def _compare(self, made: dict[Who, Decision]) -> None:
        for who, decision in made.items():
            if not (claim := self._claims.get(who)):
                self.faults["items"].append(f"{quoted(decision.agent)} left with no decision")
                continue
            refusal = self._rule.faults.get(who)
            wrong = [refusal] if refusal else [*wrong_fields(claim, decision)]
            was_not_made = not decision.swap or time_of(claim) not in (None, decision.at_us)
            if wrong and was_not_made and who in self._rule.not_in_round:
                wrong = [refusal := self._rule.not_in_round[who]]
            for fault in wrong:
                if not self.faults and (refusal or decision.rank != claim.fields.get("rank")):
                    self._suspects.add(fault.claim.fields.get("item", ""))
                if fault.text not in self.faults[fault.check][-1:]:
                    self.faults[fault.check].append(fault.text)
        self.faults["items"] += [
            f"{claim.place}: {quoted(name)} never arrived"
            for (name, number), claim in self._claims.items()
            if number == 1 and (name, number) not in made
        ]

    def _check_groups(self, trades: dict[Who, Trade]) -> None:
        by_person: defaultdict[str, dict[Who, Trade]] = defaultdict(dict)
        for who, trade in trades.items():
            if all(trade.routes):
                by_person[trade.person][who] = trade
        for person, hers in by_person.items():
            spent = frozenset(self._rule.groups.spent_at_start[person])
            if verdict := can_share_out([[spent], *(trade.routes for trade in hers.values())]):
                continue
            if verdict is None or not all(trade.are_all for trade in hers.values()):
                self.unsettled.append(person)
            else:
                self._suspects.update(trade.item for trade in hers.values())
                fault = f"a group of {quoted(person)} gave more than one item"
                self.faults["groups"].append(f"{fault}, among {examples(name for name, _ in hers)}")


def audit_swaps(log: MarketLog, claims: Sequence[Claim], on_rejected: OnRejected) -> list[Finding]:
    """A decision may be repeated."""
    attempt, is_sure = _best_attempt(log, by_visit(distinct(log, claims)))
    for rejection in attempt.rejections:
        on_rejected(rejection)
    attempt.faults["items"][:0] = attempt.doubles
    findings = [
        of_faults(name, text, attempt.faults[name]) for name, text in checks_of(log).items()
    ]
    for place, (check, verdict, _, witness, _) in enumerate(findings):
        if verdict == "broken" and not is_sure and not attempt.doubles:
            why = "the decisions do not say which of several listings of one name were taken"
            findings[place] = finding(check, "undecided", why, *witness)
        elif check == "groups" and verdict == "holds" and attempt.unsettled:
            why = f"{quoted(attempt.unsettled[0])} has too many routes to try"
            findings[place] = finding(check, "undecided", why)
    return findings + ([] if attempt.fault_count else attempt.best)


def _best_attempt(log: MarketLog, claims: dict[Who, Claim]) -> tuple[_Attempt, bool]:
    """The one with the fewest faults, and whether no guess that might do better is left."""
    best = _Attempt(log, claims, {})
    queue, tried = list(best.other_guesses()), list[Guesses]()
    while queue and best.fault_count and len(tried) < _ATTEMPTS:
        if (guesses := queue.pop(0)) not in tried:
            tried.append(guesses)
            attempt = _Attempt(log, claims, guesses)
            if attempt.fault_count < best.fault_count:
                best, queue = attempt, [*attempt.other_guesses(), *queue]
            else:
                queue += attempt.other_guesses()
    return best, not best.fault_count or all(each in tried for each in queue)


def wrong_fields(claim: Claim, decision: Decision) -> Iterator[ClaimError]:
    """One with a `seq` is taken to be complete, as far as its file has columns."""
    unset = dict.fromkeys(SETTLEMENT_FIELDS)
    true = unset | decision.to_dict()
    implied = unset.keys() & (claim.columns or unset) if "seq" in claim.fields else ()
    given = dict.fromkeys(implied) | claim.fields
    if (at_us := time_of(claim)) is not None:
        given["at"] = format_time(at_us)
    for key in ("item", "owner", "offered", "seq", "at", "rank", *SETTLEMENT_FIELDS):
        if key in given and (given[key] or None) not in (true[key], str(true[key])):
            text = mismatch(key, given[key], true[key])
            yield ClaimError(_CHECK_OF_FIELD.get(key, "fields"), claim, text)
