"""What the page must say, so that it never looks live when it is not."""

import re
from collections.abc import Iterator, Sequence
from typing import NotRequired, TypedDict

from ohm_stream.engine.reads.condition import Condition, FailingHook
from ohm_stream.engine.reads.page_queries import ShardCondition
from ohm_stream.journal.views import Summary
from ohm_stream.runner import Runner
from ohm_stream.web.access.caller import Caller

_MARKETS_NAMED = 3
_NO_DEADLINE_FIRES = "On the wall clock, nobody leaves at a deadline and no proposal lapses"


class Alert(TypedDict):
    text: str
    status: NotRequired[str]  # which takes the place of "live"
    since: NotRequired[str]


async def alerts(runner: Runner, caller: Caller, summary: Summary | None) -> list[Alert]:
    """Of that market, or of all that the token covers."""
    topology = runner.running()
    if summary:
        shard = topology.shard_with(summary["market"])
        shards = [await shard.read(ShardCondition([summary["market"]]))]
    else:
        shards = await topology.read_every_shard(ShardCondition(caller.markets.texts))
    found = [*_on_readiness(runner, caller, shards), *_on_markets(shards, summary)]
    is_affected = summary is None or (summary["clock"] == "wall" and summary["status"] == "open")
    for text in _on_deadlines(shards):
        found.append(Alert(text=text, status="deadlines held") if is_affected else Alert(text=text))
    hooks: dict[str, list[FailingHook]] = {}
    for hook in [hook for each in shards for hook in each["hooks"]]:
        hooks.setdefault(hook["name"], []).append(hook)
    found += [_on_hook(caller, hooks[name]) for name in sorted(hooks)]
    if (access := runner.context.access) and access.fault and caller.markets.is_everything:
        text = "The access file cannot be used, so its earlier rules hold. The log says why."
        found.append(Alert(text=text))
    return found


def _on_readiness(runner: Runner, caller: Caller, shards: list[Condition]) -> Iterator[Alert]:
    causes = [x for each in shards for x in (each["not_deciding"], each["not_publishing"])]
    if cause := next(filter(None, causes), None) or runner.why_not_ready():
        cause = re.sub(r"\d+ s\b", "a while", cause)  # a screen reader would repeat each change
        why = f" ({cause})" * caller.markets.is_everything  # it can name a path or a broker
        text = f"The service is not ready{why}. Events may be waiting, or decisions unsent."
        yield Alert(text=text, status="not ready")


def _on_markets(shards: list[Condition], summary: Summary | None) -> Iterator[Alert]:
    def alert(markets: Sequence[str], text: str, status: str) -> Alert:
        said = Alert(text=text.replace("{}", _named(markets), 1))
        return said | {"status": status} if summary else said

    if stopped := [name for each in shards for name in each["stopped"]]:
        cause = f" The cause: {summary['cause']}." if summary and "cause" in summary else ""
        text = "A fault has stopped {}. It takes no event until `ohm-stream resume` is run."
        yield alert(stopped, text + cause, "stopped")
    if slow := [name for each in shards for name in each["slow"]]:
        yield alert(slow, "Events for {} are waiting, while an earlier one takes long.", "behind")
    if withheld := [name for each in shards for name in each["withheld"]]:
        text = "The broker will not take a decision or a notice of {}. The log says why."
        yield alert(withheld, text, "not publishing")


def _on_deadlines(shards: list[Condition]) -> Iterator[str]:
    if any(each["deadlines_held"] for each in shards):
        cure = "until `ohm-stream resume --deadlines` is run"
        yield f"Deadlines are held. {_NO_DEADLINE_FIRES}, {cure}."
    if any(each["clock_has_jumped"] for each in shards):
        cure = "until it returns or the new time is confirmed with POST /clock/confirm"
        yield f"Deadlines are held, since the clock has jumped. {_NO_DEADLINE_FIRES}, {cure}."


def _on_hook(caller: Caller, in_each_shard: list[FailingHook]) -> Alert:
    oldest = min(in_each_shard, key=lambda each: each["since"])
    markets = _named([name for each in in_each_shard for name in each["markets"]])
    subject = "A webhook is failing"
    if all(map(caller.markets.covers, oldest["patterns"])):  # or it may be another customer's
        cause = oldest["cause"] or "the service's log says why"
        subject = f"The webhook {oldest['name']} is failing: {cause}"
    text = f"{subject}. The notices of {markets} are kept, and will be tried again."
    return Alert(text=text, since=oldest["since"])


def _named(markets: Sequence[str]) -> str:
    more = len(markets) - _MARKETS_NAMED
    names = ", ".join(sorted(markets)[:_MARKETS_NAMED]) + f" and {more:,} more" * (more > 0)
    return f"market{'s' * (len(markets) > 1)} {names}"
