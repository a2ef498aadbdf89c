"""`explain`."""

from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.output.terminal import Rejections, write_json, write_lines


def explain_command(
    log: options.LogArgument,
    agent: Annotated[str, typer.Option(metavar="NAME", help="The agent whose decision it is.")],
    mechanism: Annotated[
        str | None,
        typer.Option("--mechanism", "-m", metavar="NAME", help="Use this instead of the log's."),
    ] = None,
    market: options.MarketOption = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of the sentences' times: UTC unless set."),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Say why an agent did not get her higher choices."""
    from ohm_stream.analysis.explain.explain_log import explain, in_words

    rejections = Rejections()
    found = explain(
        log, agent, market=market, mechanism=mechanism, zone=timezone, on_rejected=rejections
    )
    if as_json:
        write_json(found.to_dict())
    else:
        write_lines(in_words(found))
    rejections.exit()
