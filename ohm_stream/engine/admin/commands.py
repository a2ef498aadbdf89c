"""What an operator asks of a shard. Each, and its answer, can travel between processes as JSON."""

import sqlite3
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from ohm_stream.engine.admin.operations import Operations, Resumed
from ohm_stream.engine.admin.pruning import Fate
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Unreachable
from ohm_stream.market.errors import Unavailable

T = TypeVar("T")


class Command(ABC, Generic[T]):
    """Each may be carried out twice without harm. Others know it by its name and its fields."""

    @abstractmethod
    async def _run(self, operations: Operations) -> T: ...

    async def carry_out(self, operations: Operations) -> T:
        """Raises `Unavailable`."""
        try:
            return await self._run(operations)
        except (Unreachable, Damaged) as error:
            raise Unavailable(str(error)) from None
        except sqlite3.OperationalError as error:
            raise Unavailable(f"cannot use the journal now ({error})") from None

    def to_wire(self) -> list[Any]:
        return [type(self).__name__, *vars(self).values()]


class Shards(Protocol):
    """All of a journal's, wherever they run."""

    @property
    def shard_count(self) -> int: ...

    def shard_of(self, market: str) -> int: ...

    async def command(self, shard: int, command: Command[T]) -> T:
        """Raises `Unavailable`."""


@dataclass(frozen=True)
class ClosedFor(Command[list[str]]):
    age_us: int
    after: str

    async def _run(self, operations: Operations) -> list[str]:
        return await operations.closed_for(self.age_us, self.after)


@dataclass(frozen=True)
class Prune(Command[dict[str, Fate]]):
    markets: list[str]

    async def _run(self, operations: Operations) -> dict[str, Fate]:
        return await operations.prune(self.markets)


@dataclass(frozen=True)
class Erase(Command[str | None]):
    async def _run(self, operations: Operations) -> str | None:
        return await operations.erase()


@dataclass(frozen=True)
class ListStopped(Command[dict[str, str]]):
    async def _run(self, operations: Operations) -> dict[str, str]:
        return await operations.stopped()


@dataclass(frozen=True)
class Resume(Command[Resumed]):
    market: str

    async def _run(self, operations: Operations) -> Resumed:
        return await operations.resume(self.market)


@dataclass(frozen=True)
class ReleaseDeadlines(Command[bool]):
    async def _run(self, operations: Operations) -> bool:
        return await operations.release_deadlines()


@dataclass(frozen=True)
class Repair(Command[None]):
    markets: list[str]

    async def _run(self, operations: Operations) -> None:
        await operations.repair(self.markets)


BY_NAME: dict[str, type[Command[Any]]] = {
    kind.__name__: kind
    for kind in (ClosedFor, Prune, Erase, ListStopped, Resume, ReleaseDeadlines, Repair)
}


def from_wire(name: str, *fields: Any) -> Command[Any]:
    if name not in BY_NAME:
        raise Unavailable(f"the service does not know the request {name!r}: upgrade it")
    return BY_NAME[name](*fields)


async def stopped_markets(shards: Shards) -> dict[str, str]:
    stopped: dict[str, str] = {}
    for number in range(shards.shard_count):
        found = await shards.command(number, ListStopped())
        stopped |= found
    return dict(sorted(stopped.items()))


async def resume(shards: Shards, market: str) -> Resumed:
    return await shards.command(shards.shard_of(market), Resume(market))


async def release_deadlines(shards: Shards) -> bool:
    numbers = range(shards.shard_count)
    were_held = [await shards.command(number, ReleaseDeadlines()) for number in numbers]
    return any(were_held)
