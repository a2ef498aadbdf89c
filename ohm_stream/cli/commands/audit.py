"""`audit`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ohm_stream.analysis.audit.lies import BUDGET_STEPS
from ohm_stream.cli import options
from ohm_stream.cli.model_options import Seed
from ohm_stream.cli.output.progress import Progress
from ohm_stream.cli.output.terminal import Rejections, say, write_json, write_lines


def audit_command(
    log: options.LogArgument,
    decisions: Annotated[
        str | None, typer.Option(metavar="FILE", help="Check these decisions, not a replay's.")
    ] = None,
    mechanism: options.MechanismsOption = None,
    market: options.MarketOption = None,
    manipulate: Annotated[
        bool, typer.Option("--manipulate", help="Search for a lie that pays.")
    ] = False,
    budget: Annotated[
        int, typer.Option(metavar="EVENTS", min=1, help="How many to rerun for each kind of lie.")
    ] = BUDGET_STEPS,
    seed: Seed = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Check decisions, and fail if a mechanism broke a promise."""
    from ohm_stream.analysis.audit.audit_log import LieSearch, audit_log

    rejections, lies = Rejections(), LieSearch(budget, seed) if manipulate else None
    with Progress() as progress:
        found, notes = audit_log(
            log, decisions, mechanism or (), market, lies, rejections, progress
        )
    ok = found["ok"]
    if as_json:
        write_json(found)
    else:
        write_lines(line for each in found["audits"] for line in _audit_lines(each))
        write_lines(["Every promise that was checked is kept." if ok else "A promise is broken."])
    for note in notes:
        say(f"note: {note}")
    rejections.exit(failed=not ok)


def _audit_lines(audit: dict[str, Any]) -> Iterator[str]:
    yield f"{audit['market']}, {audit['mechanism']}: {audit['decisions']:,} decisions"
    for check in audit["checks"]:
        verdict, promise = check["verdict"], "promised" if check["promised"] else "not promised"
        verdict = "FAILED" if check["promised"] and verdict == "broken" else verdict
        yield f"  {check['check']:<7} {verdict:<9} {promise:<13} {check['summary']}"
        yield from (f"{'':>12}{line}" for line in check["witness"])
    yield ""
