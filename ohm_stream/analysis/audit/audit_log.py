"""`audit`: checks each market of a log, and each of its mechanisms, with typed results."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ohm_stream.analysis.audit.boards import audit_board
from ohm_stream.analysis.audit.chain_lies import audit_lists
from ohm_stream.analysis.audit.claimed_rounds import BEST
from ohm_stream.analysis.audit.claimed_swaps import time_of
from ohm_stream.analysis.audit.claims import distinct, need_a_close, read_allocation
from ohm_stream.analysis.audit.findings import Finding, Verdict
from ohm_stream.analysis.audit.lies import BUDGET_STEPS
from ohm_stream.analysis.audit.together import audit_swaps
from ohm_stream.analysis.compare.by_mechanism import Progress
from ohm_stream.analysis.log_reading import raise_rejection, read_markets
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.analysis.rerun import allocate
from ohm_stream.analysis.results import Result
from ohm_stream.formats.files import FilePath
from ohm_stream.formats.log_markets import Log, OnRejected
from ohm_stream.formats.log_start import Start
from ohm_stream.formats.saved_decisions import Claim, read_claims
from ohm_stream.market.decision import Decision
from ohm_stream.market.decoding.from_python import Mechanisms
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.events import has_takes
from ohm_stream.market.settings import Spec, parse_spec
from ohm_stream.market.times import format_time

_CHECKS = 6
_NEEDS_TAKES = (
    "a round has no `takes`, so it was solved again, and its proposals may not be those that were "
    "made: give the notices, or a log from `export`"
)
Claims = dict[str, list[Claim]]  # by mechanism


@dataclass(frozen=True)
class Check:
    """One property. It fails the audit only if it is `promised` and `broken`."""

    check: str
    verdict: Verdict
    promised: bool
    summary: str
    witness: tuple[str, ...]


@dataclass(frozen=True)
class MarketAudit:
    """The checks on one mechanism's decisions in one market."""

    market: str
    mechanism: str
    ok: bool
    decisions: int
    checks: tuple[Check, ...]


@dataclass(frozen=True)
class Audit(Result):
    """It is `ok`, and true, if no promise is broken."""

    ok: bool
    audits: tuple[MarketAudit, ...]

    def __bool__(self) -> bool:
        return self.ok


def audit(
    log: Log,
    *,
    decisions: FilePath | None = None,
    mechanisms: Mechanisms = (),
    market: str | None = None,
    manipulate: bool = False,
    budget: int = BUDGET_STEPS,
    seed: int = 0,
    on_rejected: OnRejected | None = None,
) -> Audit:
    """Check the decisions of a log, which is a path or an iterable of events, or those of a file.

    `manipulate` searches for a lie that pays. A bad event raises `Rejected`, unless `on_rejected`
    takes it.
    """
    lies = LieSearch(budget, seed) if manipulate else None
    found = audit_log(log, decisions, mechanisms, market, lies, on_rejected or raise_rejection)
    return Audit.from_dict(found.json)


class LieSearch(NamedTuple):
    budget: int
    seed: int


class Audited(NamedTuple):
    json: dict[str, Any]
    notes: list[str]  # on what it could not check


def audit_log(
    log: Log,
    decisions: FilePath | None,
    mechanisms: Mechanisms,
    market: str | None,
    lies: LieSearch | None,
    on_rejected: OnRejected,
    progress: Progress | None = None,
) -> Audited:
    markets = read_markets(
        log, on_rejected, mechanisms=mechanisms, market=market, any_mechanism=bool(decisions)
    )
    claims, audits = _claimed(markets, decisions, market) if decisions else {}, []
    notes = [_NEEDS_TAKES] * any(_may_differ(each, claims.get(each.market)) for each in markets)
    for each in markets:
        if each.start:
            notes.append(_drop_those_cut(each.market, each.start, claims.get(each.market, {})))
        if not each.settings.is_alone:
            audits.append(_audit_together(each, claims.get(each.market), lies, on_rejected))
            continue
        for name, own in (claims.get(each.market) or _replayed(each)).items():
            audits.append(_audit_alone(each, name, own, lies, progress))
    alone = [each for each in markets if each.settings.is_alone]
    if any(each.has_reranks for each in alone):
        notes.append("there are reranks, under which only IR and safety are promised")
    elif any(each.has_second_thoughts for each in alone):
        notes.append("there are withdrawals, under which only IR and safety are promised")
    if lies and not all(m.settings.is_alone or m.settings.asks_everyone for m in markets):
        notes.append("no lie was tried where swaps settle together, as a lie may pay there")
    if not decisions and any(visit.forced for each in alone for visit in each.visits):
        notes.append("those still present at the end of the log left as at a close")
    return Audited({"ok": all(each["ok"] for each in audits), "audits": audits}, notes)


def _drop_those_cut(market: str, start: Start, claims: Claims) -> str:
    """Returns a note on what cannot be checked."""

    def is_cut(claim: Claim) -> bool:
        key, last = ("seq", start.departures) if claim.is_decision else ("id", start.notices)
        if isinstance(number := claim.fields.get(key), int):
            return 0 < number <= last
        return (at_us := time_of(claim)) is not None and at_us < start.before_us

    dropped = 0
    for own in claims.values():
        dropped += sum(map(is_cut, own))
        own[:] = [claim for claim in own if not is_cut(claim)]
    note = f"{market} was cut at {format_time(start.before_us)}: its state then is taken on trust"
    return note + f", and {dropped:,} earlier claims are not checked" * bool(dropped)


def _may_differ(log: MarketLog, claims: Claims | None) -> bool:
    """Whether it must solve a round to know its proposals."""
    if not (claims and log.settings.has_proposals):
        return False
    is_unsolved = any(e["type"] == "round" and not has_takes(e) for _, e in log.events)
    return is_unsolved and all(claim.is_decision for each in claims.values() for claim in each)


def _audit_alone(
    log: MarketLog,
    name: str,
    claims: list[Claim],
    lies: LieSearch | None,
    progress: Progress | None,
) -> dict[str, Any]:
    from ohm_stream.analysis.audit import alone as checks

    reading, findings = read_allocation(log, claims, name == log.mechanisms[0].name), []
    for finding in checks.audit(log, reading):
        findings.append(finding)
        if progress:
            progress(f"{log.market}, {name}", len(findings), _CHECKS + bool(lies))
    if lies:
        findings += checks.audit_incentives(log, _spec_of(log, name), *lies)
    promises = [(checks.is_promised(each.check, name, log), each) for each in findings]
    return _report(log.market, name, len(reading.allocation), promises)


def _audit_together(
    log: MarketLog, claims: Claims | None, lies: LieSearch | None, on_rejected: OnRejected
) -> dict[str, Any]:
    own = [claim for each in (claims or {}).values() for claim in each]
    # Decisions say nothing of the proposals that fell, so those must come from a replay.
    if claims is None or (log.settings.has_proposals and all(c.is_decision for c in own)):
        log, made = _replayed_swaps(log, own if claims else None, on_rejected)
        own = made if claims is None else own + [each for each in made if not each.is_decision]
    findings = (audit_board if log.settings.is_board else audit_swaps)(log, own, on_rejected)
    if lies and log.settings.asks_everyone:
        findings.append(audit_lists(log, *lies))
    count = sum(claim.is_decision for claim in distinct(log, own))
    name = log.settings.mechanisms[0].name
    return _report(log.market, name, count, [(x.check != BEST, x) for x in findings])


def _replayed_swaps(
    log: MarketLog, decisions: list[Claim] | None, on_rejected: OnRejected
) -> tuple[MarketLog, list[Claim]]:
    """The accepted events, and what they gave. It closes, unless `decisions` stop short of that."""
    driver = Driver.opened(log.market, log.settings)
    accepted, decided = [], []
    made: list[Claim] = []

    def note(new: list[Decision]) -> None:
        made.extend(Claim(f"departure {d.seq}", d.to_dict()) for d in new)
        made.extend(Claim(f"notice {n.id}", n.to_dict()) for n in driver.state.notices)

    for event, new in log.play(driver, on_rejected):
        accepted.append(event)
        decided += new
        note(new)
    if decisions is None or need_a_close(distinct(log, decisions), decided, driver.state.present):
        note(driver.close())
    return log.only(accepted), made


def _report(
    market: str, mechanism: str, decisions: int, promises: list[tuple[bool, Finding]]
) -> dict[str, Any]:
    checks = [{"promised": promised, **f._asdict(), **f.details} for promised, f in promises]
    for check in checks:
        del check["details"]
    ok = not any(promised and f.verdict == "broken" for promised, f in promises)
    about = {"market": market, "mechanism": mechanism, "ok": ok}
    return about | {"decisions": decisions, "checks": checks}


def _replayed(log: MarketLog) -> Claims:
    visits = log.visits
    return {
        spec.name: [
            Claim(f"departure {visits[n].seq}", {"agent": visits[n].name, "item": visits[k].item})
            for n, k in allocate(spec.build(), log.steps).items()
        ]
        for spec in log.mechanisms
    }


def _claimed(markets: list[MarketLog], path: FilePath, only: str | None) -> dict[str, Claims]:
    binding = {each.market: each.mechanisms[0].name for each in markets}
    proposing = {each.market for each in markets if each.settings.has_proposals}
    claims: dict[str, Claims] = {name: {} for name in binding}
    for claim in read_claims(path, notices=True):
        name = claim.fields.get("market", markets[0].market)
        if name in binding:
            if not claim.is_decision and name not in proposing:
                cure = "use the log that gave these notices"
                raise Unusable(f"{claim.place}: market {quoted(name)} has no proposals: {cure}")
            mechanism = (
                claim.fields.get("mechanism", binding[name]) if claim.is_decision else binding[name]
            )
            claims[name].setdefault(mechanism, []).append(claim)
        elif only is None:
            raise Unusable(f"{claim.place}: the log has no market {quoted(name)}: use its own log")
    return {name: claims[name] or {binding[name]: []} for name in binding}


def _spec_of(log: MarketLog, name: str) -> Spec:
    return next((spec for spec in log.mechanisms if spec.name == name), None) or parse_spec(name)
