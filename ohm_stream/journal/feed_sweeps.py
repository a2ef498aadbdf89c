"""Where the feed may still have rows of notices that are gone.

Each cut or pruning asks for a span of rows to be swept, in a mark of its own, so that commits which
are applied to an older image lose none. A sweep takes all that is asked for when it begins.
"""

from typing import NamedTuple

from ohm_stream.journal.commit import Commit
from ohm_stream.journal.tables import Tables


class Span(NamedTuple):
    """The numbers of its first and last rows."""

    first: int
    last: int


class Sweep(NamedTuple):
    mark: str

    def asking_for(self, span: Span) -> dict[str, Span]:
        return {f"{self.mark}:{span.first}-{span.last}": span}

    def under_way(self, tables: Tables) -> Span | None:
        """What is left of it."""
        return Span(*left) if (left := tables.mark(self.mark)) else None

    def begin(self, tables: Tables) -> Span | None:
        with tables.transaction():
            if not (asked := tables.marks(f"{self.mark}:")):
                return None
            firsts, lasts = zip(*asked.values(), strict=True)
            span = Span(min(firsts), max(lasts))
            tables.apply(Commit(marks=dict.fromkeys(asked) | {self.mark: span}))
        return span

    def advance(self, tables: Tables, span: Span, done: int) -> bool:
        """The rows up to `done` are swept. True if there is more to do."""
        left = Span(done + 1, span.last) if done < span.last else None
        tables.apply(Commit(marks={self.mark: left}))
        return bool(left or tables.first_mark(f"{self.mark}:", f"{self.mark}:"))


ROWS = Sweep("feed-sweep")
# A cluster's pages go through what its tables' rows have gone through.
PAGES = Sweep("feed-pages-sweep")
