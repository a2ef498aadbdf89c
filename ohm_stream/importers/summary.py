"""Says what an import understood, so that a misreading shows before anything is decided."""

from collections.abc import Iterator, Sequence

from ohm_stream.formats.labels import label_of
from ohm_stream.importers.listings import Imported, Listing
from ohm_stream.market.errors import quoted
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOT, NOTHING, ONE

_RANKINGS, _ENTRIES = 3, 4


def summary(imported: Imported) -> Iterator[str]:
    yield f"read as {imported.read_as}"
    yield from (f"  {role}: {source}" for role, source in imported.parts.items())
    agents = [listing for listing in imported.listings if listing.agent is not None]
    vacancies = len(imported.listings) - len(agents)
    newcomers = sum(listing.item == NOTHING for listing in agents)
    counts = [
        counted(len({_person(listing) for listing in agents}), "person", "people"),
        counted(len(imported.listings) - newcomers, "item"),
        counted(sum(len(listing.ranking) for listing in agents), "choice"),
        *([counted(vacancies, "vacancy", "vacancies")] if vacancies else ()),
        *([counted(newcomers, "newcomer")] if newcomers else ()),
    ]
    yield f"imported {len(agents):,} agents: {', '.join(counts)}"
    for listing in [each for each in agents if each.ranking][:_RANKINGS]:
        item = "nothing" if listing.item == NOTHING else quoted(listing.item)
        yield f"  {quoted(_person(listing))} brings {item}, and wants {_in_words(listing.ranking)}"


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def _person(listing: Listing) -> str | None:
    return label_of(listing.person, listing.meta).person or listing.agent


def _in_words(ranking: Sequence[str]) -> str:
    more = [f"{len(ranking) - _ENTRIES:,} more"] if len(ranking) > _ENTRIES else []
    return ", then ".join([*map(_entry_in_words, ranking[:_ENTRIES]), *more])


def _entry_in_words(entry: str) -> str:
    for prefix, words in ((TAG, "any"), (ONE, "one of")):
        if entry.startswith(prefix):
            return f"{words} {quoted(entry.removeprefix(prefix))}"
    if entry.startswith(NOT):
        return f"not {_entry_in_words(entry.removeprefix(NOT))}"
    return quoted(entry)
