"""Turn a link table whose rows may be two-way roads into a table of one-way links.

Each row has a *way*: forward (from its first node to its second), backward, or both. The way comes
from a column of codes, such as `direction` or `one_way`. A table may also have *paired columns*,
such as `AB_Time` and `BA_Time`, with a value for each direction. Each pair is merged into a single
column.

In the result the file's rows come first, in their order, and then the way back for each two-way
row. `read_links` calls `one_way_links`. A column's *role* is our name for it, whatever its title,
and `table.renamed` holds the roles that the scenario's `columns` assigns, which are never doubted.
"""

import dataclasses
import re
from typing import TypeAlias

import numpy as np

from tollwise.core.arrays import Flags, Ints
from tollwise.io.tabular.columns import words
from tollwise.io.tabular.table import NO, YES, Column, Labels, Table, stacked
from tollwise.model.network.turns import successions

# This maps each AB column to its BA column, or to None if it has no partner.
_Pairs: TypeAlias = dict[Column, Column | None]

# These are the ways that a row can have.
_BOTH, _FORWARD, _BACKWARD = 0, 1, -1


def _codes(two_way: set[str], forward: set[str], backward: set[str]) -> dict[str, int]:
    """Return the way for each code that a column may hold. A blank means forward."""
    ways = {_BOTH: two_way, _FORWARD: {"", *forward}, _BACKWARD: backward}
    return {word: way for way, listed in ways.items() for word in listed}


# Typeset tables write -1 with a true minus sign.
_MINUS_1 = ("-1", "\u22121")

# These are the columns that can give the way, each with its codes and with the words that describe
# them in an error. The first column that a table has decides.
_COLUMNS = {
    "directed": (_codes(NO, YES, set()), "true or false"),
    "direction": (
        _codes({"0", "both", "b", "two-way"}, {"1", "ab", "f", "ft"}, {"ba", "t", "tf", *_MINUS_1}),
        "0 for both ways, 1 for this way and -1 for the other",
    ),
    "two_way": (_codes(YES, NO, set()), "true or false"),
    "one_way": (_codes(NO | {"b"}, YES | {"ft"}, {"-1", "tf"}), "true, false or -1"),
}

# This matches a heading such as "NB" or "inbound", which a column named `direction` may also hold.
_COMPASS = re.compile(r"(?i)|[ns]?[ew]?b?|(north|south)?[ -]?(east|west)?(bound)?|(in|out)(bound)?")

# For each mark of the forward direction in a pair's titles, this gives the mark of the way back.
_BACKS = {"ab": "ba", "ft": "tf", "fwd": "bwd"}

# This matches a mark that is a separate word, as in `AB_Time`, unless it closes a bracket.
_MARK_AS_WORD = re.compile(r"(?i)(?<![^\W\d_])(ab|ba|ft|tf|fwd|bwd)(?![^\W\d_])(?![)\]])")

# This matches "ab" or "ba" at either end of a title, as in `CAPAB`. A bracketed unit may follow.
_MARK_AT_END = re.compile(r"(?i)(^ab|^ba|(?:ab|ba)(?=\s*([(\[].*)?$))")


def one_way_links(table: Table, numbers: Ints) -> tuple[Table, tuple[str, ...]]:
    """Return a table of one-way links, and each link's id.

    `numbers` gives each row's id if the table has no `link_id`. If the result is a new table, its
    columns have no roles yet, because merging the paired columns gives them new names.
    """
    rows = np.arange(len(table))
    if "link_id" in table:
        ids = table.labels("link_id")
    else:
        ids = Labels(list(map(str, numbers.tolist())), rows)
    pairs = _paired_columns(table)
    split = _two_rows_of_one_road(table, ids.codes)
    way = np.where(split, _FORWARD, _ways(table, pairs, split))
    two_way = rows[way == _BOTH]
    rows = np.concatenate([rows, two_way])
    backwards = np.concatenate([way == _BACKWARD, np.ones(len(two_way), dtype=bool)])
    links = _expand(table, pairs, rows, backwards) if pairs or backwards.any() else table
    return links, tuple(ids.names[code] for code in ids.codes[rows].tolist())


def _ends(table: Table) -> tuple[Ints, Ints]:
    """Return each row's two nodes packed into one integer, and the same for the reverse order."""
    tails, heads = table.labels("from_node"), table.labels("to_node")
    index = {name: node for node, name in enumerate(dict.fromkeys(tails.names + heads.names))}
    tail, head = tails.places(index), heads.places(index)
    return tail << 32 | head, head << 32 | tail


def _two_rows_of_one_road(table: Table, ids: Ints) -> Flags:
    """Return the rows that share their id with a row for the opposite direction.

    Such rows are one-way, whatever their code says. Any other repeated id is refused.
    """
    first = np.unique(ids, return_index=True)[1][ids]
    later = first != np.arange(len(table))
    count = np.bincount(ids)[ids]
    if later.any():
        ends, reverse = _ends(table)
        wrong = later & ((ends != reverse[first]) | (count > 2))
        table.refuse(wrong, "link_id", "An earlier link has that id. Give each road its own.")
    return np.asarray(count == 2)


def _ways(table: Table, pairs: _Pairs, split: Flags) -> Ints:
    """Return each row's way. `split` marks the roads that have two rows with one id."""
    for role in (_COLUMNS.keys() & table.roles.keys()) - table.renamed.keys() - {"directed"}:
        _confirm_role(table, role)
    roles = [role for role in _COLUMNS if role in table]
    way = np.full(len(table), _FORWARD)
    if roles:
        role = next((role for role in roles if role in table.renamed), roles[0])
        meaning, remedy = _COLUMNS[role]
        values = table.values(role)
        advice = f'Use {remedy}; or set ignore = ["{table.title(role)}"].'
        table.refuse(~values.among(meaning), role, advice)
        way = np.array([meaning[name.lower()] for name in values.names])[values.codes]
        if role != "directed" and role not in table.renamed:
            way[_listed_twice(table, role, way == _BOTH, split)] = _FORWARD
    if "dir_flag" in table:
        way[_two_way_by_flag(table, way != _BOTH)] = _BOTH
    if not roles and (backs := [back for back in pairs.values() if back]):
        way[_two_way_by_values(table, backs)] = _BOTH
    return way


def _confirm_role(table: Table, role: str) -> None:
    """Take a role of direction away from a column whose values are not codes for that role.

    The column then counts as not read, and the user is warned of it unless it is plainly harmless.
    """
    values = {name.lower() for name in table.roles[role].labels.names} - {""}
    if role == "direction" and "b" not in values and all(map(_COMPASS.fullmatch, values)):
        table.set_aside(role, "a point of the compass")
    elif role == "one_way" and values & {"f", "t"}:  # "from" and "to", or "false" and "true"
        column = table.roles.pop(role)
        if "b" in values and "direction" not in table:
            table.roles["direction"] = column
    # A column with a 0 or a -1 surely holds codes. It keeps the role, and bad cells are refused.
    elif not values <= _COLUMNS[role][0].keys() and not values & {"0", "-1"}:
        del table.roles[role]


def _listed_twice(table: Table, role: str, two_way: Flags, split: Flags) -> Flags:
    """Return the rows that are marked `two_way` but already have a row for the way back.

    Some exports give each direction a row, and keep the code for both ways. But two roads may also
    join the same nodes, and be drawn in opposite directions. So opposite rows count as one road if
    most two-way rows have an opposite, or else if they have the same length and time.
    """
    ends, reverse = _ends(table)
    rows = np.flatnonzero(two_way & (ends != reverse))
    row, opposite = (rows[match] for match in successions(reverse[rows], ends[rows]))
    # `row` and `opposite` list the pairs of two-way rows that join the same nodes in reverse.
    if 2 * len(np.unique(row)) <= len(rows):
        figures = np.array([table.glance("length"), table.glance("free_flow_time")])
        alike = np.isclose(figures[:, row], figures[:, opposite], rtol=1e-9, equal_nan=True)
        row = row[alike.all(axis=0)]
    twice = np.isin(np.arange(len(table)), row)
    if role == "direction" or twice.sum() < len(rows):
        title = table.title(role)
        table.warn(
            "column_doubtful",
            f"{title!r} marks these as two-way, but each already has a row for the way back, so "
            f'none is added. If they are separate roads, set columns = {{ {role} = "{title}" }}; '
            "if not, mark them as one-way.",
            twice & ~split,
        )
    return twice


def _two_way_by_flag(table: Table, one_way: Flags) -> Flags:
    """Return the `one_way` rows that GMNS's `dir_flag` makes two-way.

    A flag of 1 or -1 says only how the geometry is drawn, but 0 means both ways. That is not
    followed if the way back has a row already, or if the column `directed` is filled in.
    """
    flagged = table.values("dir_flag").among({"0"}) & one_way
    if not flagged.any():
        return flagged
    ends, reverse = _ends(table)
    flagged &= ~np.isin(reverse, ends)
    stated = ~table.values("directed").among({""})
    table.warn(
        "column_doubtful",
        "dir_flag says both ways, but directed says one, and is followed. If it is right, set "
        'ignore = ["dir_flag"].',
        flagged & stated,
    )
    return flagged & ~stated


def _two_way_by_values(table: Table, backs: list[Column]) -> Flags:
    """Return the rows that have a value above 0 in a BA column, and no row for the way back."""
    ends, reverse = _ends(table)
    two_way = ~np.isin(reverse, ends) & np.any([table.glance(back) > 0 for back in backs], axis=0)
    table.warn(
        "column_doubtful",
        f"no column gives the direction, so rows with a value in {backs[0].title!r} or the "
        "like are read as two-way. Add a column direction, of 0, 1 and -1; or list the BA "
        "columns under ignore.",
        two_way,
    )
    return np.asarray(two_way)


def _split_mark(title: str) -> tuple[str, str]:
    """Return a title's mark of direction, which may be empty, and the rest of the title.

    Only the first 200 characters are searched, so that a huge title cannot make the search slow.
    """
    mark = _MARK_AS_WORD.search(title[:200]) or _MARK_AT_END.search(title[:200])
    if not mark:
        return "", title
    return mark[1].lower(), f"{title[: mark.start(1)]} {title[mark.end(1) :]}".strip(" _-.")


def _paired_columns(table: Table) -> _Pairs:
    """Return each AB column with its BA column.

    An AB column with no partner counts only if "ab" is a separate word of its title. A column that
    the scenario's `columns` names is never taken as the BA column of another.
    """
    sides = {column: _split_mark(column.title) for column in table.columns if not column.ignored}
    chosen = {title.strip().lower() for title in table.renamed.values()}
    unmapped = [column for column in sides if column.title.lower() not in chosen]
    marked = {(sides[column][0], sides[column][1].lower()): column for column in unmapped}
    pairs = {}
    for column, (side, rest) in sides.items():
        back = marked.get((_BACKS.get(side, "none"), rest.lower()))
        if back or (side in _BACKS and "ab" in words(column.title)):
            pairs[column] = back
    return pairs


def _expand(table: Table, pairs: _Pairs, rows: Ints, backwards: Flags) -> Table:
    """Return a table of links, given each link's row and whether it runs against that row."""
    tail, head = table.roles["from_node"], table.roles["to_node"]

    def merged(forward: Column, backward: Column) -> Column:
        """Return a column in which each link has the cell for its direction."""
        return dataclasses.replace(
            forward,
            cells=stacked(forward.cells, backward.cells),
            fault=forward.fault or backward.fault,
            joined_rows=None if forward.joined_rows is None else np.tile(forward.joined_rows, 2),
        ).take(rows + len(table) * backwards)

    columns = []
    for column in table.columns:
        if column in (tail, head):
            columns.append(merged(column, head if column is tail else tail))
        elif column in pairs:
            back = pairs[column]
            pair = merged(column, back) if back else column.take(np.where(backwards, -1, rows))
            pair.titles = (column.title, back.title) if back else (column.title,)
            pair.name = _split_mark(column.title)[1]
            columns.append(pair)
        elif column not in pairs.values():
            columns.append(column.take(rows))
    return dataclasses.replace(
        table,
        columns=columns,
        roles={},
        row_numbers=np.asarray(table.row_numbers)[rows],
        shapes=table.shapes and table.shapes.take(rows, backwards),
    )
