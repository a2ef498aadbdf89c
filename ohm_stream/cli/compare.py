"""`compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ohm_stream.analysis.simulate import Model
from ohm_stream.cli import model_options
from ohm_stream.cli.progress import Progress
from ohm_stream.cli.shared_options import JsonOption, MarketOption
from ohm_stream.cli.terminal import Rejections, say, write_json, write_lines, write_table
from ohm_stream.formats.files import display_name
from ohm_stream.market.errors import Rejected, Unusable
from ohm_stream.market.settings import parse_spec

if TYPE_CHECKING:
    from ohm_stream.analysis.compare import Comparison


def compare_command(
    logs: Annotated[
        list[str] | None, typer.Argument(metavar="LOG", help="Several make a sweep.")
    ] = None,
    mechanism: Annotated[
        list[str] | None, typer.Option("--mechanism", "-m", metavar="M", help="Only these.")
    ] = None,
    need: Annotated[
        str | None, typer.Option(metavar="IR,WIC", help="Recommend one with these guarantees.")
    ] = None,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Try longer stays, one deadline and spare items.")
    ] = False,
    market: MarketOption = None,
    as_json: JsonOption = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report too.")] = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, help="Processes for a sweep.")] = 1,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Sweep on Dask.")] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=0, help="Sweep N markets, simulated as below.")
    ] = 0,
    agents: model_options.Agents = 1000,
    rate: model_options.Rate = 60,
    stay: model_options.StayOption = "1h",
    choices: model_options.Choices = "8",
    preferences: model_options.Preferences = "impartial",
    spread: model_options.Spread = 0.5,
    seed: model_options.Seed = 0,
) -> None:
    """Run every mechanism on a log, or on many, side by side."""
    from ohm_stream.analysis import advice, sweep
    from ohm_stream.analysis.compare import compare
    from ohm_stream.analysis.log_reading import read_markets
    from ohm_stream.analysis.what_if import what_if as try_changes

    if bool(logs) == bool(seeds):
        raise Unusable("compare takes either logs or --seeds N: give one of the two")
    specs = [parse_spec(text) for text in dict.fromkeys(mechanism or ())]
    needs, rejections, drawn = advice.parse_needs(need or ""), Rejections(), None
    with Progress() as progress:
        if logs and len(logs) == 1:
            markets = read_markets(logs[0], rejections, market=market, any_arrival=True)
            drawn = compare(markets, specs, rejections, progress, with_settling=True)
            summary, title = drawn.summary, f"Mechanisms on {Path(display_name(logs[0])).name}"
            if what_if:
                summary["what_if"] = try_changes(markets, specs, progress)
        else:
            model = model_options.model_of(agents, rate, stay, choices, preferences, spread, seed)
            sources: list[sweep.Recorded | Model] = [
                *map(sweep.Recorded.read, logs or ()),
                *(model._replace(seed=seed + number) for number in range(seeds)),
            ]
            with sweep.executor(jobs, dask) as pool:
                summary = sweep.sweep(sources, specs, market, pool, progress, with_what_if=what_if)
            title = f"Mechanisms on {len(sources):,} runs"
    for run in summary.get("runs", ()):
        for code, message in run.pop("rejections"):
            rejections(Rejected(code, message))
    if needs:
        summary["advice"] = advice.advise(needs, summary["mechanisms"])
    _show(title, summary, drawn, as_json, html)
    rejections.exit(failed=bool(needs) and not summary["advice"]["recommended"])


def _show(
    title: str,
    summary: dict[str, Any],
    drawn: "Comparison | None",
    as_json: bool,
    html: Path | None,
) -> None:
    from ohm_stream.analysis import report
    from ohm_stream.analysis.html_report import as_html

    if as_json:
        write_json(summary)
    else:
        if not report.has_only_settling(summary):
            write_table(report.HEADER, report.table(summary["mechanisms"]))
            write_lines([""])
        write_lines(report.remarks(summary))
        if "settling" in summary:
            write_lines([""])
            write_table(report.SETTLING_HEADER, report.settling_table(summary["settling"]))
            write_lines(["", *report.SETTLING_KEY])
        if changes := summary.get("what_if"):
            write_lines([""])
            write_table(report.WHAT_IF_HEADER, report.what_if_table(changes))
            write_lines(["", *report.what_if_remarks(changes)])
        if "advice" in summary:
            write_lines(["", report.advice_in_words(summary["advice"])])
    if html:
        try:
            html.write_text(as_html(title, summary, drawn), "utf-8", errors="replace")
        except OSError as error:
            raise Unusable(f"--html: cannot write {html}: {error.strerror}") from None
        say(f"wrote {html}")
