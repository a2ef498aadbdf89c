"""Lists and counts, as the sentences of an explanation or a comparison have them."""

from collections.abc import Sequence


def listed(parts: Sequence[str], last: str = " and ") -> str:
    return last.join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def people(count: int) -> str:
    return f"{count:,} {'person' if count == 1 else 'people'}"
