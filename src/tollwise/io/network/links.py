"""From a grid to a table of one-way links: the steps that every format shares."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from tollwise.io.network.directions import one_way_links
from tollwise.io.schema import NetworkSpec
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular import shapes
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import JOINED, LINKS, Layout, key, words
from tollwise.io.tabular.grid import Grid
from tollwise.io.tabular.selection import select_rows
from tollwise.io.tabular.table import Fate, Labels, Table
from tollwise.model.errors import InputError
from tollwise.model.limits import check_size

_PERIODS = {"period", "tod", "year", "scenario", "hour"}
_TIMES_OF_DAY = {"timeday", "timeofday"}
_STEEPEST = 20  # no agency's BPR curve has a higher power, so a column with more holds ids


def read_links(
    grid: Grid, layout: Layout, spec: NetworkSpec, audit: Audit, joins: Sequence[Grid] = ()
) -> NetworkSource:
    """The scenario's rows, with any joined columns, as one-way links."""
    renamed = spec.columns
    ends = {role: title for role, title in renamed.items() if role in JOINED.spellings}
    table = grid.unnamed_table(layout, renamed)
    if len(table) == 0:
        raise InputError(f"{table.where} holds no links. Add a row for each link.")
    check_size(table.where, len(table), "links")
    table = audit.without_ignored(table).named(JOINED, ends)
    for more in joins:
        table = _join(table, audit.without_ignored(more.unnamed_table(JOINED, {})))
    table = table.named(layout, renamed)
    numbered = np.arange(1, len(table) + 1)
    if spec.rows:
        numbered = numbered[select_rows(table, spec.rows)]
        table = table.take(numbered - 1)
    _refuse_periods(table)
    if table.shapes is None and "geometry" in table:
        table.shapes = shapes.decode(table.texts("geometry"))
    links, ids = one_way_links(table, numbered)
    if links is not table:
        links = links.named(layout, renamed)
    _tell_a_from_b(links)
    return NetworkSource(audit.watch(links, "links"), ids, crs=grid.crs)


def _keys(table: Table, roles: Sequence[str]) -> Labels:
    parts = [np.array(names, object)[codes] for names, codes in map(table.labels, roles)]
    return Labels.of(map("->".join, zip(*parts, strict=True)))


def _join(table: Table, more: Table) -> Table:
    """Add the other table's columns. They are blank on the links that it does not list."""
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
    own, theirs = _keys(table, roles), _keys(more, roles)
    more.refuse(theirs.codes != np.arange(len(more)), roles[0], "That link is listed twice.")
    lost = theirs.places({name: at for at, name in enumerate(own.names)}) < 0
    if lost.any():
        message = f"{table.where} has no such link, so these are left out."
        more.warn("rows_not_joined", message, lost)
    rows = own.places({name: at for at, name in enumerate(theirs.names)})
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
            probe = dataclasses.replace(column, fate=Fate(more.where))
            column.cells = more.numbers(probe, signed=True, infinite=True)
        column.joined_rows = np.asarray(more.row_numbers, dtype=np.int64)
        added.append(column.take(rows))
    table.notices += more.notices
    return dataclasses.replace(table, columns=table.columns + added)


def _refuse_periods(table: Table) -> None:
    """Rows for one road in several periods would become parallel roads."""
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
    """Beside a column `a`, the column `b` is not BPR's factor: they are nodes, or `a` and power."""
    spare = [column for column in table.columns if column not in table.roles.values()]
    a = next((column for column in table.columns if key(column.title) == "a"), None)
    if a is None or a.ignored or "b" in table.renamed or key(table.title("b")) != "b":
        return
    b = table.roles["b"]
    values = np.array([table.glance(a), table.glance(b)])
    whole = bool((values == np.round(values)).all())
    if whole and (b.title == "B" or values[1].max() > _STEEPEST) and a in spare:
        del table.roles["b"]  # the role passes to its next spelling, if the table has one
        usable = [column for column in spare if not column.ignored]
        for at in LINKS.match([column.name for column in usable], {}).get("b", [])[:1]:
            table.roles["b"] = usable[at]
        table.warn(
            "column_doubtful",
            f"{a.title!r} and {b.title!r} seem to be node numbers, so {b.title!r} is not read as "
            f'BPR\'s b. If so, set ignore = ["{a.title}", "{b.title}"]; if not, '
            f'columns = {{ b = "{b.title}" }}.',
        )
        for column in (a, b):
            column.settle("unread", "it seems to hold node numbers")
    elif a in spare and "power" not in table:
        table.roles.update(b=a, power=b)
        table.warn(
            "column_doubtful",
            f"{a.title!r} and {b.title!r} are read as the factor and the power of the BPR curve. "
            f'To confirm that, set columns = {{ b = "{a.title}", power = "{b.title}" }}.',
        )
