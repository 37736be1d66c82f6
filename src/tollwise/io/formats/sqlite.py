"""SQLite databases, among them GeoPackage and SpatiaLite. They are opened in memory."""

import contextlib
import functools
import re
import weakref
from typing import Any

from tollwise.io.sources.files import File, Format, Sheet
from tollwise.io.sources.paths import reporting_damage
from tollwise.io.tabular import shapes
from tollwise.io.tabular.columns import LINKS
from tollwise.io.tabular.grid import Grid, check_table_size, typed_cells
from tollwise.model.errors import InputError

_BOOKKEEPING = re.compile(
    r"(?i)sqlite_|gpkg_|rtree_|idx_|(views_|virts_)?geometry_columns|spatial|sql_statements_log"
)
_SYSTEMS = (  # a table's coordinate system, as GeoPackage and SpatiaLite record it
    "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys "
    "JOIN gpkg_geometry_columns USING (srs_id) WHERE table_name = ?",
    "SELECT auth_name, auth_srid, srtext FROM spatial_ref_sys "
    "JOIN geometry_columns USING (srid) WHERE f_table_name = lower(?)",
)
_MOST_STEPS = 10**9  # of SQLite's machine: far more than reading a file at the limit takes


class Database:
    """Its stored tables. Views are left out, since they run code from the file."""

    def __init__(self, file: File) -> None:
        import sqlite3

        self._where, self._layout, data = file.where, file.layout, file.data
        journal = file.beside.get(f"{file.name}-wal")
        if journal is not None and journal.read():
            raise InputError(
                f"{file.where} is open in another program, and its latest changes are in "
                f"{journal.path.name}. Close it there."
            )
        with self._errors():
            self._connection = connection = sqlite3.connect(":memory:", check_same_thread=False)
            weakref.finalize(self, connection.close)  # whichever thread collects this object
            connection.deserialize(data[:18] + b"\1\1" + data[20:])  # as if it had no journal
            connection.execute("PRAGMA trusted_schema = OFF")
            connection.set_progress_handler(lambda: 1, _MOST_STEPS)
            connection.text_factory = lambda text: text.decode(errors="replace")
            listed = connection.execute(
                "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
            )
            self.names = [str(name) for (name,) in listed if not _BOOKKEEPING.match(str(name))]

    def header(self, name: str) -> Grid:
        """A table's column names alone."""
        return Grid(f"{self._where}, table {name!r}", [self._columns(name)], [0])

    def rows(self, name: str) -> int:
        """How many a table has."""
        return int(self._query(f"SELECT count(*) FROM {_quoted(name)}")[0][0])

    def grid(self, name: str) -> Grid:
        """A whole table. Its first column of binary values is taken for its geometry."""
        where, header = f"{self._where}, table {name!r}", self._columns(name)
        is_links = Grid(where, [header], [0]).find_header(LINKS, {}) is not None
        check_table_size(where, self.rows(name), len(header), self._layout if is_links else None)
        rows = self._query(f"SELECT {', '.join(map(_quoted, header))} FROM {_quoted(name)}")
        columns = {title: [row[at] for row in rows] for at, title in enumerate(header)}
        binary = [title for title, cells in columns.items() if bytes in set(map(type, cells))]
        geometry = shapes.decode(columns.pop(binary[0])) if binary else None
        grid = Grid.of_columns(
            where, list(columns), [*map(typed_cells, columns.values())], geometry
        )
        grid.crs = self._system(name)
        return grid

    def _columns(self, name: str) -> list[str]:
        found = self._query("SELECT name, hidden FROM pragma_table_xinfo(?)", name)
        if computed := [title for title, hidden in found if hidden == 2]:
            raise InputError(
                f"{self._where}: column {computed[0]!r} of {name!r} is computed when read, which "
                "is not done here. Store its values."
            )
        return [str(title) for title, _ in found]

    def _system(self, name: str) -> str | None:
        for query in _SYSTEMS:
            with contextlib.suppress(InputError):  # it is the other kind of database, or neither
                for authority, code, definition in self._query(query, name):
                    if str(authority).upper() in ("EPSG", "ESRI"):
                        return f"{authority.upper()}:{code}"
                    return definition if "[" in str(definition) else None
        return None

    def _query(self, query: str, *values: str) -> list[Any]:
        with self._errors():
            return self._connection.execute(query, values).fetchall()

    def _errors(self) -> contextlib.AbstractContextManager[None]:
        return reporting_damage(self._where, "not a readable database", "Copy it again.")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _tables(file: File) -> dict[str, Sheet]:
    database = Database(file)
    return {
        name: Sheet(database.header(name), functools.partial(database.grid, name))
        for name in database.names
    }


FORMAT = Format(signatures=(b"SQLite format 3\0",), tables=_tables, is_database=True)
