"""What an operator asks of a shard. Each, and its answer, can travel between processes as JSON."""

import sqlite3
from collections.abc import Awaitable, Callable
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar

from ohm_stream.engine.admin.operations import Operations, Resumed
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Unreachable
from ohm_stream.market.errors import Unavailable

P = ParamSpec("P")
T = TypeVar("T")

# Processes of other releases know an operation by this name, and by the order of its arguments.
_BY_WIRE_NAME: dict[str, Callable[..., Awaitable[Any]]] = {
    "ClosedFor": Operations.closed_for,
    "Prune": Operations.prune,
    "Erase": Operations.erase,
    "ListStopped": Operations.stopped,
    "Resume": Operations.resume,
    "ReleaseDeadlines": Operations.release_deadlines,
    "Repair": Operations.repair,
    "Horizon": Operations.horizon,
    "Forget": Operations.forget,
    "Cut": Operations.cut,
}
_WIRE_NAMES = {operation.__name__: name for name, operation in _BY_WIRE_NAME.items()}


class Command(Generic[T]):
    """A call of one of the `Operations`. Each may be carried out twice without harm."""

    def __init__(
        self,
        operation: Callable[Concatenate[Operations, P], Awaitable[T]],
        *arguments: P.args,
        **by_name: P.kwargs,
    ) -> None:
        assert not by_name, "the wire has only their order"
        self._method = operation.__name__
        self._arguments = arguments

    async def carry_out(self, operations: Operations) -> T:
        """Raises `Unavailable`."""
        try:
            result: T = await getattr(operations, self._method)(*self._arguments)
        except (Unreachable, Damaged) as error:
            raise Unavailable(str(error)) from None
        except sqlite3.OperationalError as error:
            raise Unavailable(f"cannot use the journal now ({error})") from None
        return result

    def to_wire(self) -> list[Any]:
        return [_WIRE_NAMES[self._method], *self._arguments]


class Shards(Protocol):
    """All of a journal's, wherever they run."""

    @property
    def shard_count(self) -> int: ...

    def shard_of(self, market: str) -> int: ...

    async def command(self, shard: int, command: Command[T]) -> T:
        """Raises `Unavailable`."""


def from_wire(name: str, *fields: Any) -> Command[Any]:
    if name not in _BY_WIRE_NAME:
        raise Unavailable(f"the service does not know the request {name!r}: upgrade it")
    return Command(_BY_WIRE_NAME[name], *fields)


async def stopped_markets(shards: Shards) -> dict[str, str]:
    stopped: dict[str, str] = {}
    for number in range(shards.shard_count):
        found = await shards.command(number, Command(Operations.stopped))
        stopped |= found
    return dict(sorted(stopped.items()))


async def resume(shards: Shards, market: str) -> Resumed:
    return await shards.command(shards.shard_of(market), Command(Operations.resume, market))


async def release_deadlines(shards: Shards) -> bool:
    command = Command(Operations.release_deadlines)
    were_held = [await shards.command(number, command) for number in range(shards.shard_count)]
    return any(were_held)
