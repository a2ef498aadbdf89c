"""`prune --before`: makes one open market forget, and waits for its cut."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ohm_stream.cli.output.terminal import FAILED, UNUSABLE
from ohm_stream.cli.shard_access import ShardAccess
from ohm_stream.engine.admin.archiving import NotArchived, write_archive
from ohm_stream.engine.admin.commands import Command
from ohm_stream.engine.admin.forgetting import Horizon, Refusal
from ohm_stream.engine.admin.operations import Operations
from ohm_stream.engine.admin.pruning import OBSTACLES
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.times import format_time, parse_gap, parse_time

_REFUSALS: dict[Refusal, tuple[int, str]] = {
    "unknown": (UNUSABLE, OBSTACLES["unknown"]),
    "closed": (UNUSABLE, "it is closed: prune it whole, without --before"),
    "alone": (UNUSABLE, "it settles alone, so it cannot forget: close it, and prune it whole"),
    "future": (UNUSABLE, "its time is only {}: give an earlier one, or an age such as 0s"),
    "stopped": (FAILED, "it is stopped: mend what `ohm-stream stopped` says, and resume it"),
    "waiting": (FAILED, OBSTACLES["waiting"]),
}


class Before(NamedTuple):
    age_us: int
    time_us: int | None

    @classmethod
    def read(cls, text: str) -> "Before":
        """A bare number will not do, since 2027 would be seconds."""
        with suppress(ValueError):
            if re.match(r"\d{4}-", text):
                return cls(0, parse_time(text))
            if not re.fullmatch(r".*\d\s*", text):
                return cls(parse_gap(text), None)
        raise Unusable(
            f"--before: cannot read {quoted(text)}: write an age with its unit, such as 90d or 0s, "
            "or a time, such as 2027-01-01T00:00:00Z"
        )


class Outcome(NamedTuple):
    is_cut: bool
    exit_code: int
    message: str  # it follows the market's name


async def cut(journal: ShardAccess, market: str, before: Before, archive: Path | None) -> Outcome:
    shard = journal.shard_of(market)
    horizon = Horizon(*await journal.command(shard, Command(Operations.horizon, market, *before)))
    clock = format_time(horizon.clock_us)
    if horizon.refusal:
        code, cause = _REFUSALS[horizon.refusal]
        return Outcome(False, code, f"is not cut: {cause.format(clock)}")
    if not (before_us := horizon.before_us):
        return Outcome(False, 0, f"has nothing that old: its time is {clock}")
    time, forget = format_time(before_us), Command(Operations.forget, market, before_us, before_us)
    refusal = await _archive(journal, market, horizon, archive) if archive else None
    if refusal := refusal or await journal.command(shard, forget):
        return Outcome(False, FAILED, f"is not cut: {refusal}")
    wait_for_cut = Command(Operations.cut, market, before_us)
    while (obstacle := await journal.command(shard, wait_for_cut)) == "":
        pass
    if obstacle:
        later = "The service then cuts it by itself"
        return Outcome(False, FAILED, f"has forgotten, but its cut waits: {obstacle}. {later}")
    if before_us < horizon.wanted_us:
        cause = "a deadline there has yet to fire, or deadlines are held"
        cure = "run the service until it has caught up, and then this again"
        return Outcome(True, FAILED, f"is cut only before {time}, since {cause}: {cure}")
    return Outcome(True, 0, f"is cut before {time}")


async def _archive(journal: ShardAccess, market: str, horizon: Horizon, folder: Path) -> str | None:
    """What went wrong. Until the clock has reached the time, events could still come before it."""
    if horizon.clock_us < horizon.before_us:
        move_clock = Command(Operations.forget, market, 0, horizon.before_us)
        if refusal := await journal.command(journal.shard_of(market), move_clock):
            return refusal
    try:
        tables = await journal.tables_of(market)
        is_written = await write_archive(tables, market, folder, horizon.before_us)
    except (NotArchived, Damaged) as cause:
        return str(cause)
    return None if is_written else "it has just been pruned"
