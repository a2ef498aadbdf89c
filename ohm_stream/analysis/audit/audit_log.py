"""`audit`: checks each market of a log, and each of its mechanisms, with typed results."""

from dataclasses import dataclass
from typing import Any

from ohm_stream.analysis.audit.claims import read_allocation
from ohm_stream.analysis.audit.findings import Finding, Verdict
from ohm_stream.analysis.audit.lies import BUDGET_STEPS
from ohm_stream.analysis.audit.together import audit_swaps
from ohm_stream.analysis.compare.by_mechanism import Progress
from ohm_stream.analysis.history import History, recording_of
from ohm_stream.analysis.log_reading import raise_rejection, read_markets
from ohm_stream.analysis.recording import CLOSE, Recording
from ohm_stream.analysis.rerun import allocate
from ohm_stream.analysis.results import Result
from ohm_stream.formats.files import FilePath
from ohm_stream.formats.log_markets import Log, OnRejected
from ohm_stream.formats.saved_decisions import Claim, read_claims
from ohm_stream.market.decoding.from_python import Mechanisms
from ohm_stream.market.driver import open_market
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.settings import Spec, parse_spec

_CHECKS = 6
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
    lies, on_rejected = (budget, seed) if manipulate else None, on_rejected or raise_rejection
    return Audit.from_dict(audit_log(log, decisions, mechanisms, market, lies, on_rejected)[0])


def audit_log(
    log: Log,
    decisions: FilePath | None,
    mechanisms: Mechanisms,
    market: str | None,
    lies: tuple[int, int] | None,
    on_rejected: OnRejected,
    progress: Progress | None = None,
) -> tuple[dict[str, Any], list[str]]:
    """Its JSON, and notes on what it could not check. `lies` has the budget and the seed."""
    markets = read_markets(
        log, on_rejected, mechanisms=mechanisms, market=market, any_mechanism=bool(decisions)
    )
    claims, audits = _claimed(markets, decisions, market) if decisions else {}, []
    for each in markets:
        if isinstance(each, Recording):
            audits.append(_audit_recording(each, claims.get(each.market), on_rejected))
            continue
        for name, own in (claims.get(each.market) or _replayed(each)).items():
            audits.append(_audit_history(each, name, own, lies, progress))
    histories, notes = [each for each in markets if isinstance(each, History)], []
    if any(history.has_reranks for history in histories):
        notes.append("there are reranks, under which only IR and safety are promised")
    elif any(history.has_second_thoughts for history in histories):
        notes.append("there are withdrawals, under which only IR and safety are promised")
    if lies and len(histories) < len(markets):
        notes.append("no lie was tried where swaps settle together, as a lie may pay there")
    if not decisions and any(visit.forced for history in histories for visit in history.visits):
        notes.append("those still present at the end of the log left as at a close")
    return {"ok": all(each["ok"] for each in audits), "audits": audits}, notes


def _audit_history(
    history: History,
    name: str,
    claims: list[Claim],
    lies: tuple[int, int] | None,
    progress: Progress | None,
) -> dict[str, Any]:
    from ohm_stream.analysis.audit import alone as checks

    reading, findings = read_allocation(history, claims, name == history.mechanisms[0].name), []
    for finding in checks.audit(history, reading):
        findings.append(finding)
        if progress:
            progress(f"{history.market}, {name}", len(findings), _CHECKS + bool(lies))
    if lies:
        findings += checks.audit_incentives(history, _spec_of(history, name), *lies)
    promises = [(checks.is_promised(each.check, name, history), each) for each in findings]
    return _report(history.market, name, len(reading.allocation), promises)


def _audit_recording(
    recording: Recording, claims: Claims | None, on_rejected: OnRejected
) -> dict[str, Any]:
    if claims is None:
        state = open_market(recording.market, recording.settings)
        played = list(recording.play(state, on_rejected))
        made = [d for _, decisions in played for d in decisions] + (state.apply(CLOSE) or [])
        recording = recording.only([event for event, _ in played])
        own = [Claim(f"departure {d.seq}", d.to_dict()) for d in made]
    else:
        own = [claim for each in claims.values() for claim in each]
    findings, count = audit_swaps(recording, own, on_rejected)
    name = recording.settings.mechanisms[0].name
    return _report(recording.market, name, count, [(True, each) for each in findings])


def _report(
    market: str, mechanism: str, decisions: int, promises: list[tuple[bool, Finding]]
) -> dict[str, Any]:
    checks = [{"promised": promised, **f._asdict(), **f.details} for promised, f in promises]
    for check in checks:
        del check["details"]
    ok = not any(promised and f.verdict == "broken" for promised, f in promises)
    about = {"market": market, "mechanism": mechanism, "ok": ok}
    return about | {"decisions": decisions, "checks": checks}


def _replayed(history: History) -> Claims:
    visits = history.visits
    return {
        spec.name: [
            Claim(f"departure {visits[n].seq}", {"agent": visits[n].name, "item": visits[k].item})
            for n, k in allocate(spec.build(), history.steps).items()
        ]
        for spec in history.mechanisms
    }


def _claimed(
    markets: list[History | Recording], path: FilePath, only: str | None
) -> dict[str, Claims]:
    binding = {each.market: recording_of(each).settings.mechanisms[0].name for each in markets}
    claims: dict[str, Claims] = {name: {} for name in binding}
    for claim in read_claims(path):
        name = claim.fields.get("market", markets[0].market)
        if name in binding:
            mechanism = claim.fields.get("mechanism", binding[name])
            claims[name].setdefault(mechanism, []).append(claim)
        elif only is None:
            raise Unusable(f"{claim.place}: the log has no market {quoted(name)}: use its own log")
    return {name: claims[name] or {binding[name]: []} for name in binding}


def _spec_of(history: History, name: str) -> Spec:
    return next((spec for spec in history.mechanisms if spec.name == name), None) or parse_spec(
        name
    )
