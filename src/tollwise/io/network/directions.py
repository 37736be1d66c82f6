"""From rows that may be two-way roads to one-way links.

The file's own rows come first, in their order, and then the way back for each two-way row.
"""

import dataclasses
import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from tollwise.io.tabular.columns import words
from tollwise.io.tabular.table import NO, YES, Column, Table, stacked
from tollwise.model.arrays import Flags, Ints
from tollwise.model.turns import successions

_Pairs: TypeAlias = dict[Column, Column | None]  # each AB column, with its BA column if it has one

_BOTH, _FORWARD, _BACKWARD = 0, 1, -1


def _codes(both: set[str], forward: set[str], backward: set[str]) -> dict[str, int]:
    ways = {_BOTH: both, _FORWARD: {"", *forward}, _BACKWARD: backward}
    return {word: way for way, listed in ways.items() for word in listed}


# What each column's values mean, and how to say so. The first that a table has decides.
_COLUMNS = {
    "directed": (_codes(NO, YES, set()), "true or false"),
    "direction": (
        _codes(
            {"0", "both", "b", "two-way"},
            {"1", "ab", "f", "ft"},
            {"-1", "\u22121", "ba", "t", "tf"},
        ),
        "0 for both ways, 1 for this way and -1 for the other",
    ),
    "two_way": (_codes(YES, NO, set()), "true or false"),
    "one_way": (_codes(NO | {"b"}, YES | {"ft"}, {"-1", "tf"}), "true, false or -1"),
}
_COMPASS = re.compile(r"(?i)|[ns]?[ew]?b?|(north|south)?[ -]?(east|west)?(bound)?|(in|out)(bound)?")
_BACKS = {"ab": "ba", "ft": "tf", "fwd": "bwd"}  # marks of the two directions in a pair's titles
_MARK_AS_WORD = re.compile(r"(?i)(?<![^\W\d_])(ab|ba|ft|tf|fwd|bwd)(?![^\W\d_])(?![)\]])")
_MARK_AT_END = re.compile(r"(?i)(^ab|^ba|(?:ab|ba)(?=\s*([(\[].*)?$))")


def one_way_links(table: Table, numbered: Ints) -> tuple[Table, tuple[str, ...]]:
    """The links and their ids. `numbered` is each row's id where the table has none.

    Paired columns are merged, so the result needs its roles named again.
    """
    pairs = _pairs(table.columns, table.renamed)
    way = _ways(table, pairs)
    ids = _ids(table, numbered)
    way[_two_rows_of_one_road(table)] = _FORWARD
    both = np.flatnonzero(way == _BOTH)
    if not pairs and (way == _FORWARD).all():
        return table, tuple(ids)
    rows = np.concatenate([np.arange(len(table)), both])
    backwards = np.concatenate([way == _BACKWARD, np.ones(len(both), dtype=bool)])
    return _expand(table, pairs, rows, backwards), tuple(ids[row] for row in rows.tolist())


def _ids(table: Table, numbered: Ints) -> list[str]:
    if "link_id" not in table:
        return list(map(str, numbered.tolist()))
    names, codes = table.labels("link_id")
    return [names[code] for code in codes.tolist()]


def _ends(table: Table) -> tuple[Ints, Ints]:
    """Each row's two nodes as one number, and that of the way back."""
    tails, heads = table.labels("from_node"), table.labels("to_node")
    index = {name: at for at, name in enumerate(dict.fromkeys(tails.names + heads.names))}
    tail, head = tails.places(index), heads.places(index)
    return tail << 32 | head, head << 32 | tail


def _two_rows_of_one_road(table: Table) -> Flags:
    """The rows that share an id with the way back. They are one-way whatever their code says."""
    codes = table.labels("link_id").codes if "link_id" in table else np.arange(len(table))
    first = np.unique(codes, return_index=True)[1][codes]
    later = first != np.arange(len(table))
    if later.any():
        ends, reverse = _ends(table)
        wrong = later & ((ends != reverse[first]) | (np.bincount(codes)[codes] > 2))
        table.refuse(wrong, "link_id", "An earlier link has that id. Give each road its own.")
    return np.asarray(np.bincount(codes)[codes] == 2)


def _ways(table: Table, pairs: _Pairs) -> Ints:
    """Each row's code."""
    for role in (_COLUMNS.keys() & table.roles.keys()) - table.renamed.keys() - {"directed"}:
        _recognise(table, role)
    roles = [role for role in _COLUMNS if role in table]
    roles = [role for role in roles if role in table.renamed] or roles
    way = np.full(len(table), _FORWARD)
    for role in roles[:1]:
        meaning, remedy = _COLUMNS[role]
        values = table.values(role)
        advice = f'Use {remedy}; or set ignore = ["{table.title(role)}"].'
        table.refuse(~values.among(meaning), role, advice)
        way = np.array([meaning[name.lower()] for name in values.names])[values.codes]
        if role != "directed" and role not in table.renamed:
            way = _unless_listed_twice(table, role, way)
    if "dir_flag" in table:
        way = _with_flag(table, way)
    if not roles and any(pairs.values()):
        way = _by_pairs(table, pairs, way)
    return way


def _recognise(table: Table, role: str) -> None:
    """Keep a column's role only if its values are codes for it. The audit judges any other."""
    values = {name.lower() for name in table.roles[role].labels.names} - {""}
    if role == "direction" and "b" not in values and all(map(_COMPASS.fullmatch, values)):
        table.set_aside(role, "a point of the compass")
    elif role == "one_way" and values & {"f", "t"}:  # from and to, or else false and true
        column = table.roles.pop(role)
        if "b" in values and "direction" not in table:
            table.roles["direction"] = column
    elif not values <= _COLUMNS[role][0].keys() and not values & {"0", "-1"}:
        del table.roles[role]


def _unless_listed_twice(table: Table, role: str, way: Ints) -> Ints:
    """Some exports give each direction its row, and keep the code that says "both ways".

    But two roads may also join the same nodes, and be drawn in opposite directions. So opposite
    rows are one road if that is the table's habit, or if they are equally long and slow.
    """
    ends, reverse = _ends(table)
    both = (way == _BOTH) & (ends != reverse)
    row, opposite = (np.flatnonzero(both)[own] for own in successions(reverse[both], ends[both]))
    twice = np.isin(np.arange(len(table)), row)
    if 2 * twice.sum() <= both.sum():
        figures = np.array([table.glance(own) for own in ("length", "free_flow_time")])
        alike = np.isclose(figures[:, row], figures[:, opposite], rtol=1e-9, equal_nan=True)
        twice = np.isin(np.arange(len(table)), row[alike.all(axis=0)])
    doubtful = twice & ~_two_rows_of_one_road(table)
    if doubtful.any() and (role == "direction" or (twice != both).any()):
        title = table.title(role)
        table.warn(
            "column_doubtful",
            f"{title!r} marks these as two-way, but each already has a row for the way back, so "
            f'none is added. If they are separate roads, set columns = {{ {role} = "{title}" }}; '
            "if not, mark them as one-way.",
            doubtful,
        )
    return np.where(twice, _FORWARD, way)


def _with_flag(table: Table, way: Ints) -> Ints:
    """GMNS's `dir_flag` of 1 or -1 only says how the geometry is drawn. But 0 is both ways."""
    if not (flagged := table.values("dir_flag").among({"0"}) & (way != _BOTH)).any():
        return way
    ends, reverse = _ends(table)
    flagged &= ~np.isin(reverse, ends)
    stated = ~table.values("directed").among({""})
    if (flagged & stated).any():
        table.warn(
            "column_doubtful",
            "dir_flag says both ways, but directed says one, and is followed. If it is right, set "
            'ignore = ["dir_flag"].',
            flagged & stated,
        )
    return np.where(flagged & ~stated, _BOTH, way)


def _by_pairs(table: Table, pairs: _Pairs, way: Ints) -> Ints:
    """With no code, a row is two-way if it has values for the way back, which has no row."""
    ends, reverse = _ends(table)
    backs = [back for back in pairs.values() if back is not None]
    both = np.any([table.glance(back) > 0 for back in backs], axis=0) & ~np.isin(reverse, ends)
    if both.any():
        table.warn(
            "column_doubtful",
            f"no column gives the direction, so rows with a value in {backs[0].title!r} or the "
            "like are read as two-way. Add a column direction, of 0, 1 and -1; or list the BA "
            "columns under ignore.",
            both,
        )
    return np.where(both, _BOTH, way)


def _side(title: str) -> tuple[str, str]:
    """A title's mark of direction, if it has one, and the rest of it.

    The mark is a word of its own; or "ab" or "ba" at either end, as in `CAPAB`.
    """
    found = _MARK_AS_WORD.search(title[:200]) or _MARK_AT_END.search(title[:200])
    if not found:
        return "", title
    return found[1].lower(), f"{title[: found.start(1)]} {title[found.end(1) :]}".strip(" _-.")


def _pairs(columns: list[Column], renamed: Mapping[str, str]) -> _Pairs:
    """Each AB column, with its BA column if it has one. A lone one must be plainly marked."""
    sides = {column: _side(column.title) for column in columns if not column.ignored}
    chosen = {title.strip().lower() for title in renamed.values()}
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
    either = rows + len(table) * backwards

    def merged(forward: Column, backward: Column) -> Column:
        return dataclasses.replace(
            forward,
            cells=stacked(forward.cells, backward.cells),
            fault=forward.fault or backward.fault,
            joined_rows=None if forward.joined_rows is None else np.tile(forward.joined_rows, 2),
        ).take(either)

    columns = []
    for column in table.columns:
        if column in (tail, head):
            columns.append(merged(column, head if column is tail else tail))
        elif column in pairs:
            back = pairs[column]
            pair = merged(column, back) if back else column.take(np.where(backwards, -1, rows))
            pair.titles = (column.title, back.title) if back else (column.title,)
            pair.name = _side(column.title)[1]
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
