"""Decides what each column of a sheet is, by its title and its cells."""

from collections.abc import Sequence
from typing import NamedTuple

from ohm_stream.formats.imports.hints import Hints
from ohm_stream.formats.imports.sheets.cells import is_blank, loosely
from ohm_stream.formats.imports.sheets.choice_columns import Candidates, Nameable, Source, strength
from ohm_stream.formats.imports.sheets.choice_lists import ChoiceList
from ohm_stream.formats.imports.sheets.form_columns import Form
from ohm_stream.formats.imports.sheets.given_columns import given_columns
from ohm_stream.formats.imports.sheets.grids import find_grids, grid_of, titled_by_items
from ohm_stream.formats.imports.sheets.item_column import find_item, looks_like
from ohm_stream.formats.imports.sheets.name_columns import answer_count, find_account, find_agent
from ohm_stream.formats.imports.sheets.ranks import rank_in
from ohm_stream.formats.imports.sheets.splitting import SEPARATOR
from ohm_stream.formats.imports.sheets.table import Column, Table, Unclear, option, titles_of
from ohm_stream.formats.imports.sheets.time_columns import find_times
from ohm_stream.formats.imports.sheets.vocabulary import Sense
from ohm_stream.market.errors import quoted
from ohm_stream.mechanisms.agent import TAG

_OF_TAGS = (Sense.KIND, Sense.THING, Sense.SHIFT, Sense.HAVE, Sense.GIVE)


class Layout(NamedTuple):
    """Where a role has several columns, their cells are joined."""

    agent: list[Column]
    item: list[Column]
    title: list[Column]
    tags: list[Column]
    arrival: list[Column]
    departure: list[Column]
    expires: list[Column]
    choices: Source
    account: Column | None  # tells people of one name apart
    sent: list[Column]  # orders the answers of one person
    form: Form
    of_the_form: list[Column]
    unread: list[Column]
    # Of those, the ones that would be choices but for their titles, and the one that choices name.
    like_choices: list[Column]
    like_items: Column | None
    is_read_by_cells: bool  # whether no title asks for the choices


def tags_in(cell: str) -> list[str]:
    tags = (part.strip().removeprefix(TAG) for part in SEPARATOR.split(cell)[::2])
    return [tag for tag in tags if not is_blank(tag)]


def find_layout(table: Table, hints: Hints) -> Layout:
    """Raises `Unclear`."""
    given, ignored = given_columns(table, hints)
    named = {*ignored, *(column for columns in given.values() for column in columns)}
    form = Form(table.columns, ignored)
    free = [column for column in table.columns if column not in {*named, *form.columns}]
    times = find_times(free, form, list(given))
    is_form = bool(form.columns or times.sent)
    free = _without(free, times.arrival, times.departure, times.of_the_form, times.sent)
    agent = given.get("agent") or find_agent(free, is_form)
    free = _without(free, agent)
    tag_columns = given.get("tags") or [c for c in free if c.title.is_tags and c.filled]
    free = _without(free, tag_columns)
    unsure_tags = [] if "tags" in given else tag_columns  # a grid may have a column for Art
    person, tags = _joined(agent), {name for column in tag_columns for name in _tag_names(column)}

    def sources(items: Column) -> list[Source]:
        if chosen := _given_choices(given, items):
            return [chosen]
        candidates = Candidates(free + unsure_tags, Nameable(items, tags, None))
        return candidates.of_titles() or [*candidates.of_cells(), *candidates.titled]

    item = given.get("item") or find_item(free, person, sources, "choices" in given)
    free = _without(free, item)
    if (items := _joined(item) or person) is None:
        cause = f"no column names a person or an item ({titles_of(table.columns)})"
        raise Unclear(f"{cause}: give --column agent=TITLE or --column item=TITLE")
    candidates = Candidates(free + unsure_tags, Nameable(items, tags, person if item else None))
    choices = _given_choices(given, items) or _choices(candidates, free, items)
    choices = _with_untitled_neighbours(choices, table, items)
    free, tag_columns = _without(free, choices.columns), _without(tag_columns, choices.columns)
    like_items = looks_like(choices, items, free, is_given="item" in given or not item)
    tags_read = given.get("tags") or _tags(tag_columns, choices)
    expires = given.get("expires", times.expires)
    account = find_account(free) if agent and "agent" not in given else None
    anonymous = [c for c in free if form.columns and c.title.is_agent and not answer_count(c)]
    unread = _without(
        [*free, *tag_columns], tags_read, expires, anonymous, [account] if account else []
    )
    others = Candidates(unread, Nameable(items, set(), None)).of_cells()
    return Layout(
        agent,
        item,
        given.get("title", []),
        tags_read,
        given.get("arrival", times.arrival),
        given.get("departure", times.departure),
        expires,
        choices,
        account,
        times.sent,
        form,
        _without(
            [*form.columns, *anonymous, *times.of_the_form, *times.sent], named, times.arrival
        ),
        sorted((column for column in unread if column.text), key=lambda column: column.index),
        [column for source in others for column in source.columns],
        like_items,
        named.isdisjoint(choices.columns) and not choices.is_asked_for,
    )


def _without(columns: Sequence[Column], *others: Sequence[Column] | set[Column]) -> list[Column]:
    taken = {column for each in others for column in each}
    return [column for column in dict.fromkeys(columns) if column not in taken]


def _joined(columns: Sequence[Column]) -> Column | None:
    return columns[0].joined_with(columns[1:]) if columns else None


def _tag_names(column: Column) -> set[str]:
    tags = {tag for cell in set(column.filled) for tag in tags_in(cell)}
    return {loosely(prefix + tag) for tag in tags for prefix in ("", TAG)}


def _given_choices(given: dict[str, list[Column]], items: Column) -> Source | None:
    if "scores" in given:
        return grid_of(given["scores"], items.names).as_scores()
    if "grid" in given:
        return grid_of(given["grid"], items.names)
    if "choices" not in given:
        return None
    for grid in find_grids(given["choices"], items.names):
        if (
            grid.columns == given["choices"]
            and grid.known
            and not grid.could_be_a_list(items.names)
        ):
            if grid.could_be_scores:
                cause = f"the numbers in {titles_of(grid.columns, 3)} could be ranks or scores"
                raise Unclear(cause, [grid.option(), grid.as_scores().option()])
            return grid
    return ChoiceList(given["choices"])


def _choices(candidates: Candidates, free: Sequence[Column], items: Column) -> Source:
    titled = candidates.by_title_alone()
    # Choices that name another column are still the choices, and the user is told.
    if titled and not candidates.of_titles() and not strength(titled, items):
        others = _without(free, titled.columns)
        if looks_like(titled, items, others, is_given=True):
            return titled
    if chosen := candidates.choose():
        return chosen
    labelled = titled_by_items(free, items.names)
    if labelled[1:] and (
        cells := [c for column in labelled for c in column.filled if not rank_in(c)]
    ):
        cause = f"{titles_of(labelled, 3)} look like a grid, but {quoted(cells[0])} is no rank"
        raise Unclear(f"{cause}: write 1 for her best, 2 for the next, and nothing for the rest")
    if titled:
        return titled
    wishes = [column for column in free if column.title.is_wish or column.naming(items)]
    cause = f"no column's cells name the items of {titles_of([items])}"
    if wishes:
        cause = f"{titles_of(wishes)} may not be about which item she wants"
        raise Unclear(f"no column is surely the choices, as {cause}", [option("choices", wishes)])
    raise Unclear(f"{cause}: add a column of choices, or name yours, as --column choices=TITLE")


def _with_untitled_neighbours(choices: Source, table: Table, items: Column) -> Source:
    """One title may stand over several columns."""
    if not isinstance(choices, ChoiceList):
        return choices
    more = []
    for column in table.columns[choices.columns[-1].index + 1 :]:
        if column.text:
            break
        more.append(column)
    return ChoiceList(choices.columns + more) if ChoiceList(more).naming(items) else choices


def _tags(columns: Sequence[Column], choices: Source) -> list[Column]:
    """Those with the surest title, and any whose cells the choices name."""
    pure = [column for column in columns if column.title.has_only(*_OF_TAGS)]
    least = min((column.title.doubt(Sense.KIND) for column in pure), default=None)
    surest = [column for column in pure if column.title.doubt(Sense.KIND) == least]
    known = {name for column in surest for name in _tag_names(column)}
    return [
        column
        for column in columns
        if column in surest
        or (isinstance(choices, ChoiceList) and choices.mentioning(_tag_names(column) - known))
    ]
