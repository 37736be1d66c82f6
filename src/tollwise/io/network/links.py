"""Turn the cells of a file of links into a table of one-way links, whatever the format.

`read_network_source` calls `read_links` with a `Grid`, which holds a file's raw cells. The columns
of any joined files are added, and columns are given their *roles*, which are our names for them,
such as "capacity". A `Layout` lists the titles that are accepted for each role. The rows that the
scenario asks for are then chosen, and two-way roads are split into one-way links.

The `Audit` records what became of each column, so that the user is warned of any that was not read.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from tollwise.core.errors import InputError
from tollwise.core.limits import check_size
from tollwise.io.network.directions import one_way_links
from tollwise.io.schema import NetworkSpec
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular import shapes
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import JOINED, LINKS, Layout, key, words
from tollwise.io.tabular.grid import Grid
from tollwise.io.tabular.selection import select_rows
from tollwise.io.tabular.table import Fate, Labels, Table

# A column with one of these words in its title may say which period or year a row is for.
_PERIODS = {"period", "tod", "year", "scenario", "hour"}

# So may a column with one of these as its whole title, without spaces or punctuation.
_TIMES_OF_DAY = {"timeday", "timeofday"}

# No agency's BPR curve has a higher power than this, so a column with larger values holds ids.
_STEEPEST = 20


def read_links(
    grid: Grid, layout: Layout, spec: NetworkSpec, audit: Audit, joins: Sequence[Grid]
) -> NetworkSource:
    """Return the rows that the scenario chooses as one-way links, with any joined columns."""
    renamed = spec.columns
    ends = {role: title for role, title in renamed.items() if role in JOINED.spellings}
    table = grid.unnamed_table(layout, renamed)
    if len(table) == 0:
        raise InputError(f"{table.where} holds no links. Add a row for each link.")
    check_size(table.where, len(table), "links")
    # Only ids and nodes get their roles before the join, since a joined file may hold other roles.
    table = audit.mark_ignored(table).named(JOINED, ends)
    for more in joins:
        table = _join(table, audit.mark_ignored(more.unnamed_table(JOINED, {})))
    table = table.named(layout, renamed)
    numbers = np.arange(1, len(table) + 1)
    if spec.rows:
        numbers = numbers[select_rows(table, spec.rows)]
        table = table.take(numbers - 1)
    _refuse_periods(table)
    if table.shapes is None and "geometry" in table:
        table.shapes = shapes.decode(table.texts("geometry"))
    links, ids = one_way_links(table, numbers)
    if links is not table:
        links = links.named(layout, renamed)
    _tell_a_from_b(links)
    return NetworkSource(audit.watch(links, "links"), ids, crs=grid.crs)


def _keys(table: Table, roles: Sequence[str]) -> Labels:
    """Return a label for each row, made by joining its ids in the columns with these roles."""
    parts = [np.array(names, object)[codes] for names, codes in map(table.labels, roles)]
    return Labels.of(map("->".join, zip(*parts, strict=True)))


def _join(table: Table, more: Table) -> Table:
    """Return the links with the columns of a joined table, blank on links that it lacks."""
    more = more.named(JOINED, {})
    by_id = "link_id" in more and "link_id" in table
    by_ends = "from_node" in more and "to_node" in more
    if not (by_id or by_ends):
        raise InputError(
            f"{more.where}: to be joined to the links, it needs from_node and to_node, or a "
            "link_id that they have too."
        )
    if len(more) == 0:
        raise InputError(f"{more.where} has no rows. Add some, or remove it from join.")
    roles = ["from_node", "to_node"] if by_ends else []
    if by_id and (not by_ends or len(_keys(table, roles).names) < len(table)):
        roles.append("link_id")  # beside the ends, ids are needed only to tell parallel links apart
    keys = _keys(more, roles)
    more.refuse(keys.codes != np.arange(len(more)), roles[0], "That link is listed twice.")
    rows = _keys(table, roles).places({name: row for row, name in enumerate(keys.names)})
    message = f"{table.where} has no such link, so these are left out."
    more.warn("rows_not_joined", message, ~np.isin(keys.codes, rows))
    taken = {key(column.title) for column in table.columns if not column.ignored}
    added = []
    for column in more.columns:
        if column in more.roles.values() or not column.title:
            continue
        if key(column.title) in taken and not column.ignored:
            raise InputError(
                f"{more.where}: the links have a column {column.title!r} too. Rename one of them."
            )
        # Numbers are parsed while their file's decimal mark is known. Bare digits need no mark.
        plain = isinstance(column.cells, np.ndarray) or "".join(column.cells).isdigit()
        if not plain and not np.isnan(more.glance(column)).any():
            # A copy is parsed, so that the column itself does not yet count as read.
            probe = dataclasses.replace(column, fate=Fate(more.where))
            column.cells = more.numbers(probe, signed=True, infinite=True)
        column.joined_rows = np.asarray(more.row_numbers, dtype=np.int64)
        added.append(column.take(rows))
    table.notices += more.notices
    return dataclasses.replace(table, columns=table.columns + added)


def _refuse_periods(table: Table) -> None:
    """Refuse rows for one road in several periods, since they would become parallel roads."""
    for column in table.columns:
        dated = not _PERIODS.isdisjoint(words(column.title)) or key(column.title) in _TIMES_OF_DAY
        if not dated or column.fate.verdict or column in table.roles.values():
            continue
        names, period = column.labels
        road = _keys(table, ["from_node", "to_node"]).codes
        first = np.unique(road, return_index=True)[1][road]
        table.refuse(
            period != period[first],
            column,
            "The same road has an earlier row for another period, and the two would become "
            f'parallel roads. Choose one under [network]: rows = {{ "{column.title}" = '
            f'"{names[0]}" }}; or set ignore = ["{column.title}"].',
        )


def _tell_a_from_b(table: Table) -> None:
    """Correct the role of a column titled `b` if a column titled `a` has no role.

    Alone, `b` is the factor of the BPR curve. Beside `a`, the two are either node numbers, or else
    the curve's factor and its power. A warning says which was assumed.
    """
    spare = [c for c in table.columns if c not in table.roles.values() and not c.ignored]
    a = next((column for column in table.columns if key(column.title) == "a"), None)
    if a is None or a not in spare or "b" in table.renamed or key(table.title("b")) != "b":
        return
    b = table.roles["b"]
    values = np.array([table.glance(a), table.glance(b)])
    if (values == np.round(values)).all() and (b.title == "B" or values[1].max() > _STEEPEST):
        del table.roles["b"]  # the role passes to a column such as `alpha`, if there is one
        if places := LINKS.match([column.name for column in spare], {}).get("b"):
            table.roles["b"] = spare[places[0]]
        for column in (a, b):
            column.settle("unread", "it seems to hold node numbers")
        table.warn(
            "column_doubtful",
            f"{a.title!r} and {b.title!r} seem to be node numbers, so {b.title!r} is not read as "
            f'BPR\'s b. If so, set ignore = ["{a.title}", "{b.title}"]; if not, '
            f'columns = {{ b = "{b.title}" }}.',
        )
    elif "power" not in table:
        table.roles.update(b=a, power=b)
        table.warn(
            "column_doubtful",
            f"{a.title!r} and {b.title!r} are read as the factor and the power of the BPR curve. "
            f'To confirm that, set columns = {{ b = "{a.title}", power = "{b.title}" }}.',
        )
