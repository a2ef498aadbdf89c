"""`audit` and `explain`."""

import gc
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ohm_stream.analysis.claims import Claim, Reading, read_allocation, read_claims
from ohm_stream.analysis.history import History, read_histories
from ohm_stream.analysis.lies import BUDGET_STEPS
from ohm_stream.analysis.rerun import allocate
from ohm_stream.cli.making import Seed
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
from ohm_stream.formats.loose_ends import examples
from ohm_stream.market.codec import clean_name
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


def explain_command(
    log: LogArgument,
    agent: Annotated[str, typer.Option(metavar="NAME", help="Whose decision.")],
    mechanism: Annotated[
        str | None, typer.Option("--mechanism", "-m", metavar="M", help="Instead of the log's.")
    ] = None,
    market: MarketOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say why an agent did not get her higher choices."""
    from difflib import get_close_matches

    from ohm_stream.analysis.explain import explain

    rejections, name = Rejections(), clean_name(agent).strip()
    mechanisms = [mechanism] if mechanism else []
    histories = read_histories(log, rejections, mechanisms=mechanisms, market=market)
    hers = [history for history in histories if name in history.by_name]
    if not hers:
        close = get_close_matches(name, [each for h in histories for each in h.by_name], n=1)
        cure = f"did you mean {quoted(close[0])}?" if close else "check the spelling"
        raise Unusable(f"--agent: {quoted(name)} never arrives in this log: {cure}")
    if len(hers) > 1:
        markets = examples(history.market for history in hers)
        raise Unusable(f"--agent: {quoted(name)} is in {markets}: choose one with --market")
    answer = explain(hers[0], hers[0].mechanisms[0], hers[0].by_name[name])
    if as_json:
        write_json(answer)
    else:
        write_lines(_explanation_lines(answer))
    rejections.exit()


def _explanation_lines(a: dict[str, Any]) -> Iterator[str]:
    if a["still_present"]:
        yield f"{a['agent']} is still present at the end of the log. If the market closed there:"
    what = f"{a['item']} from {a['owner']}" if a["owner"] != a["agent"] else "her own item"
    choice = f" (choice {a['rank']})" if a["rank"] else ""
    yield f"{a['agent']} brought {a['offered']}, and left at {a['at']} with {what}{choice}."
    if not a["entries"]:
        yield "She ranks no entry higher."
        return
    yield f"Under {a['mechanism']}, she did not get:"
    for entry in a["entries"]:
        yield f"  {entry['position']}. {entry['entry']}: {entry['text']}"
        yield from (f"       {each['item']}: {each['text']}" for each in entry.get("matches", ()))
