"""Takes back what the deadlines before an event did, if the event is then refused."""

from collections.abc import Callable


class UndoLog:
    def __init__(self) -> None:
        self.is_on = False
        self._steps: list[Callable[[], object]] = []

    def note(self, step: Callable[[], object]) -> None:
        """`step` undoes the change that has just been made."""
        if self.is_on:
            self._steps.append(step)

    def begin(self) -> None:
        self.is_on = True

    def end(self) -> list[Callable[[], object]]:
        """The steps, in the order in which to take them."""
        steps, self._steps, self.is_on = self._steps, [], False
        return steps[::-1]
