"""`audit`."""

import gc
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ohm_stream.analysis.claims import Claim, Reading, read_allocation, read_claims
from ohm_stream.analysis.history import History, read_histories
from ohm_stream.analysis.lies import BUDGET_STEPS
from ohm_stream.analysis.rerun import allocate
from ohm_stream.cli.model_options import Seed
from ohm_stream.cli.progress import Progress
from ohm_stream.cli.terminal import (
    JsonOption,
    LogArgument,
    MarketOption,
    MechanismsOption,
    Rejections,
    say,
    write_json,
    write_lines,
)
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.settings import Spec, parse_spec

_CHECKS = 6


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
    from ohm_stream.analysis.audit import audit, audit_incentives, is_promised

    gc.set_threshold(100_000)  # as in `replay`
    rejections, audits = Rejections(), []
    histories = read_histories(
        log, rejections, mechanisms=mechanism or (), market=market, any_mechanism=bool(decisions)
    )
    cases = list(_claimed(histories, decisions, market)) if decisions else _replayed(histories)
    with Progress() as progress:
        for history, name, reading in cases:
            findings = []
            for finding in audit(history, reading):
                findings.append(finding)
                progress(f"{history.market}, {name}", len(findings), _CHECKS + manipulate)
            if manipulate:
                findings += audit_incentives(history, _spec_of(history, name), budget, seed)
            checks = [
                {"promised": is_promised(f.check, name, history), **f._asdict(), **f.details}
                for f in findings
            ]
            for check in checks:
                del check["details"]
            ok = not any(c["promised"] and c["verdict"] == "broken" for c in checks)
            about = {"market": history.market, "mechanism": name, "ok": ok}
            audits.append(about | {"decisions": len(reading.allocation), "checks": checks})
    ok = all(each["ok"] for each in audits)
    if as_json:
        write_json({"ok": ok, "audits": audits})
    else:
        write_lines(line for each in audits for line in _audit_lines(each))
        write_lines(["Every promise that was checked is kept." if ok else "A promise is broken."])
    if any(history.has_reranks for history in histories):
        say("note: there are reranks, under which only IR and safety are promised")
    if not decisions and any(visit.forced for history in histories for visit in history.visits):
        say("note: those still present at the end of the log left as at a close")
    rejections.exit(failed=not ok)


def _replayed(histories: list[History]) -> Iterator[tuple[History, str, Reading]]:
    for history in histories:
        for spec in history.mechanisms:
            allocation, visits = allocate(spec.build(), history.steps), history.visits
            claims = [
                Claim(
                    f"departure {visits[n].seq}", {"agent": visits[n].name, "item": visits[k].item}
                )
                for n, k in allocation.items()
            ]
            yield history, spec.name, read_allocation(history, claims)


def _claimed(
    histories: list[History], path: str, only: str | None
) -> Iterator[tuple[History, str, Reading]]:
    by_market = {history.market: history for history in histories}
    claims: dict[str, dict[str, list[Claim]]] = {name: {} for name in by_market}
    for claim in read_claims(path):
        name = claim.fields.get("market", histories[0].market)
        if name in by_market:
            mechanism = claim.fields.get("mechanism", by_market[name].mechanisms[0].name)
            claims[name].setdefault(mechanism, []).append(claim)
        elif only is None:
            raise Unusable(f"{claim.place}: the log has no market {quoted(name)}: use its own log")
    for name, history in by_market.items():
        for mechanism, own in (claims[name] or {history.mechanisms[0].name: []}).items():
            yield history, mechanism, read_allocation(history, own)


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
