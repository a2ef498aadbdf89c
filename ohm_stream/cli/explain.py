"""`explain`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ohm_stream.analysis.history import History
from ohm_stream.analysis.log_reading import read_markets
from ohm_stream.cli.shared_options import JsonOption, LogArgument, MarketOption
from ohm_stream.cli.terminal import Rejections, write_json, write_lines
from ohm_stream.formats.loose_ends import examples
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.names import clean_name

_SWAP_SHOWN = 10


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
    from ohm_stream.analysis.swap_explain import explain_swap

    rejections, name = Rejections(), clean_name(agent)
    mechanisms = [mechanism] if mechanism else []
    markets = read_markets(log, rejections, mechanisms=mechanisms, market=market)
    names = [m.by_name.keys() if isinstance(m, History) else [*m.arrivals()] for m in markets]
    hers = [each for each, agents in zip(markets, names, strict=True) if name in agents]
    if not hers:
        close = get_close_matches(name, [each for agents in names for each in agents], n=1)
        cure = f"did you mean {quoted(close[0])}?" if close else "check the spelling"
        raise Unusable(f"--agent: {quoted(name)} never arrives in this log: {cure}")
    if len(hers) > 1:
        several = examples(each.market for each in hers)
        raise Unusable(f"--agent: {quoted(name)} is in {several}: choose one with --market")
    if isinstance(found := hers[0], History):
        answer = explain(found, found.mechanisms[0], found.by_name[name])
    else:
        answer = explain_swap(found, name, rejections)
    if as_json:
        write_json(answer)
    else:
        write_lines(_explanation_lines(answer))
    rejections.exit()


def _explanation_lines(a: dict[str, Any]) -> Iterator[str]:
    if a["still_present"]:
        yield f"{a['agent']} is still present at the end of the log. If the market closed there:"
    if a.get("withdrawn"):
        yield f"{a['agent']} brought {a['offered']}, and withdrew with it at {a['at']}."
        return
    what = _taken(a) if a["owner"] != a["agent"] else "her own item"
    choice = f" (choice {a['rank']})" if a["rank"] else ""
    yield f"{a['agent']} brought {a['offered']}, and left at {a['at']} with {what}{choice}."
    if len(swap := a.get("swap", ())) > 1:
        yield f"She was in a swap of {len(swap):,}:"
        yield from (f"  {each['agent']} takes {_taken(each)}" for each in swap[:_SWAP_SHOWN])
        if len(swap) > _SWAP_SHOWN:
            yield f"  and {len(swap) - _SWAP_SHOWN:,} more, whom --json lists"
    if a.get("freed"):
        yield f"{a['freed']} became a vacancy."
    if not a["entries"]:
        yield "She ranks no entry higher."
        return
    yield f"Under {a['mechanism']}, she did not get:"
    for entry in a["entries"]:
        yield f"  {entry['position']}. {entry['entry']}: {entry['text']}"
        yield from (f"       {each['item']}: {each['text']}" for each in entry.get("matches", ()))


def _taken(part: dict[str, Any]) -> str:
    return f"{part['item']} from {part['owner']}" if part["owner"] else f"the vacant {part['item']}"
