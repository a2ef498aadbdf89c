"""`explain`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ohm_stream.analysis.history import read_histories
from ohm_stream.cli.terminal import (
    JsonOption,
    LogArgument,
    MarketOption,
    Rejections,
    write_json,
    write_lines,
)
from ohm_stream.formats.loose_ends import examples
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.names import clean_name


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

    rejections, name = Rejections(), clean_name(agent)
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
