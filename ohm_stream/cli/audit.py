"""`audit`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ohm_stream.analysis.claims import read_allocation
from ohm_stream.analysis.findings import Finding
from ohm_stream.analysis.history import History, recording_of
from ohm_stream.analysis.lies import BUDGET_STEPS
from ohm_stream.analysis.log_reading import read_markets
from ohm_stream.analysis.recording import CLOSE, Recording
from ohm_stream.analysis.rerun import allocate
from ohm_stream.analysis.swap_audit import audit_swaps
from ohm_stream.cli.model_options import Seed
from ohm_stream.cli.progress import Progress
from ohm_stream.cli.shared_options import JsonOption, LogArgument, MarketOption, MechanismsOption
from ohm_stream.cli.terminal import Rejections, say, write_json, write_lines
from ohm_stream.formats.saved_decisions import Claim, read_claims
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.opening import open_market
from ohm_stream.market.settings import Spec, parse_spec

_CHECKS = 6
Claims = dict[str, list[Claim]]  # by mechanism


def audit_command(
    log: LogArgument,
    decisions: Annotated[
        str | None, typer.Option(metavar="FILE", help="Check these instead of a replay's.")
    ] = None,
    mechanism: MechanismsOption = None,
    market: MarketOption = None,
    manipulate: Annotated[
        bool, typer.Option("--manipulate", help="Search for a lie that pays.")
    ] = False,
    budget: Annotated[
        int, typer.Option(metavar="EVENTS", min=1, help="To rerun for each kind of lie.")
    ] = BUDGET_STEPS,
    seed: Seed = 0,
    as_json: JsonOption = False,
) -> None:
    """Check decisions, and fail if a mechanism broke a promise."""
    rejections, audits = Rejections(), []
    markets = read_markets(
        log, rejections, mechanisms=mechanism or (), market=market, any_mechanism=bool(decisions)
    )
    histories = [each for each in markets if isinstance(each, History)]
    claims = _claimed(markets, decisions, market) if decisions else {}
    lies = (budget, seed) if manipulate else None
    with Progress() as progress:
        for each in markets:
            if isinstance(each, Recording):
                audits.append(_audit_recording(each, claims.get(each.market), rejections))
                continue
            for name, own in (claims.get(each.market) or _replayed(each)).items():
                audits.append(_audit_history(each, name, own, lies, progress))
    ok = all(each["ok"] for each in audits)
    if as_json:
        write_json({"ok": ok, "audits": audits})
    else:
        write_lines(line for each in audits for line in _audit_lines(each))
        write_lines(["Every promise that was checked is kept." if ok else "A promise is broken."])
    if any(history.has_reranks for history in histories):
        say("note: there are reranks, under which only IR and safety are promised")
    elif any(history.has_second_thoughts for history in histories):
        say("note: there are withdrawals, under which only IR and safety are promised")
    if manipulate and len(histories) < len(markets):
        say("note: no lie was tried where swaps settle together, since none is promised not to pay")
    if not decisions and any(visit.forced for history in histories for visit in history.visits):
        say("note: those still present at the end of the log left as at a close")
    rejections.exit(failed=not ok)


def _audit_history(
    history: History,
    name: str,
    claims: list[Claim],
    lies: tuple[int, int] | None,
    progress: Progress,
) -> dict[str, Any]:
    from ohm_stream.analysis.audit import audit, audit_incentives, is_promised

    reading, findings = read_allocation(history, claims, name == history.mechanisms[0].name), []
    for finding in audit(history, reading):
        findings.append(finding)
        progress(f"{history.market}, {name}", len(findings), _CHECKS + bool(lies))
    if lies:
        findings += audit_incentives(history, _spec_of(history, name), *lies)
    promises = [(is_promised(each.check, name, history), each) for each in findings]
    return _report(history.market, name, len(reading.allocation), promises)


def _audit_recording(
    recording: Recording, claims: Claims | None, rejections: Rejections
) -> dict[str, Any]:
    if claims is None:
        state = open_market(recording.market, recording.settings)
        played = list(recording.play(state, rejections))
        made = [d for _, decisions in played for d in decisions] + (state.apply(CLOSE) or [])
        recording = recording.only([event for event, _ in played])
        own = [Claim(f"departure {d.seq}", json.loads(d.to_json())) for d in made]
    else:
        own = [claim for each in claims.values() for claim in each]
    findings, count = audit_swaps(recording, own, rejections)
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


def _claimed(markets: list[History | Recording], path: str, only: str | None) -> dict[str, Claims]:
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


def _audit_lines(audit: dict[str, Any]) -> Iterator[str]:
    yield f"{audit['market']}, {audit['mechanism']}: {audit['decisions']:,} decisions"
    for check in audit["checks"]:
        verdict, promise = check["verdict"], "promised" if check["promised"] else "not promised"
        verdict = "FAILED" if check["promised"] and verdict == "broken" else verdict
        yield f"  {check['check']:<7} {verdict:<9} {promise:<13} {check['summary']}"
        yield from (f"{'':>12}{line}" for line in check["witness"])
    yield ""
