"""`compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ohm_stream.analysis.simulate import Model
from ohm_stream.cli import model_options, options
from ohm_stream.cli.output import terminal
from ohm_stream.cli.output.output_file import check_output, output_to
from ohm_stream.cli.output.progress import Progress
from ohm_stream.cli.output.terminal import Rejections, say, write
from ohm_stream.cli.windows_calls import matching
from ohm_stream.formats.files import display_name
from ohm_stream.formats.logs import ReadLog, read_log
from ohm_stream.market.errors import Rejected, Unusable

if TYPE_CHECKING:
    from ohm_stream.analysis.compare.by_mechanism import Drawable


def compare_command(
    logs: Annotated[
        list[str] | None,
        typer.Argument(metavar="LOG", help="A log of events. Several give mean results."),
    ] = None,
    mechanism: Annotated[
        list[str] | None,
        typer.Option("--mechanism", "-m", metavar="NAME", help="Compare only these."),
    ] = None,
    need: Annotated[
        str | None, typer.Option(metavar="IR,WIC", help="Recommend only one with these guarantees.")
    ] = None,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Try longer stays, one deadline, spares and rounds.")
    ] = False,
    market: options.MarketOption = None,
    as_json: options.JsonOption = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report there too.")
    ] = None,
    jobs: Annotated[
        int, typer.Option(metavar="N", min=1, help="Run several logs or seeds in N processes.")
    ] = 1,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run them on this Dask scheduler.")
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=0, help="Simulate N markets instead, as set below.")
    ] = 0,
    agents: model_options.Agents = 1000,
    rate: model_options.Rate = 60,
    stay: model_options.StayOption = "1h",
    choices: model_options.Choices = "8",
    preferences: model_options.Preferences = "impartial",
    spread: model_options.Spread = 0.5,
    seed: model_options.Seed = 0,
) -> None:
    """Recommend a mechanism, by running each on a log or on many."""
    from ohm_stream.analysis.compare import sweep
    from ohm_stream.analysis.compare.compare_log import compare_log, distinct_specs
    from ohm_stream.analysis.compare.needs import parse_needs

    if bool(logs) == bool(seeds):
        raise Unusable("compare takes either logs or --seeds N: give one of the two")
    logs = [name for pattern in logs or () for name in matching(pattern)]
    check_output(html, *logs, flag="--html")
    specs = distinct_specs(mechanism or ())
    needs, rejections, drawn = parse_needs(need or ""), Rejections(), None
    with Progress() as progress:
        if len(logs) == 1:
            drawn = compare_log(logs[0], specs, market, what_if, rejections, progress, needs)
            summary, title = drawn.summary, f"Mechanisms on {Path(display_name(logs[0])).name}"
        else:
            model = model_options.model_of(agents, rate, stay, choices, preferences, spread, seed)
            sources: list[ReadLog | Model] = [
                *map(read_log, logs),
                *(model._replace(seed=seed + number) for number in range(seeds)),
            ]
            with sweep.executor(jobs, dask) as pool:
                summary = sweep.sweep(
                    sources, specs, market, pool, progress, with_what_if=what_if, needs=needs
                )
            title = f"Mechanisms on {len(sources):,} runs"
    for run in summary.get("runs", ()):
        for code, message in run.pop("rejections"):
            rejections(Rejected(code, message))
    _show(title, summary, drawn, as_json, html)
    rejections.exit(failed=bool(needs) and not summary["advice"]["recommended"])


def _show(
    title: str,
    summary: dict[str, Any],
    drawn: "Drawable | None",
    as_json: bool,
    html: Path | None,
) -> None:
    from ohm_stream.analysis.report.html_file import as_html
    from ohm_stream.cli.output.comparison import write_comparison

    if html:  # first, so that a closed pipe cannot lose it
        with output_to(html, "--html"):
            write(as_html(title, summary, drawn).encode(errors="replace"))
    if as_json:
        terminal.write_json(summary)
    else:
        write_comparison(summary)
    if html:
        say(f"wrote {html}")
