"""Read the tables of SQLite databases, which include GeoPackage and SpatiaLite files.

A database is opened in memory from its bytes, so it may come from an archive and is never changed.
Only the headers are read at first, and a whole table is loaded once it has been chosen.
"""

import contextlib
import functools
import re
import weakref
from typing import Any

from tollwise.core.errors import InputError
from tollwise.io.sources.files import File, Format, Sheet
from tollwise.io.sources.paths import reporting_damage
from tollwise.io.tabular import shapes
from tollwise.io.tabular.columns import LINKS
from tollwise.io.tabular.grid import Grid, check_table_size, typed_cells

# Tables whose names start like this belong to SQLite or its GIS extensions, and are passed over.
_BOOKKEEPING = re.compile(
    r"(?i)sqlite_|gpkg_|rtree_|idx_|(views_|virts_)?geometry_columns|spatial|sql_statements_log"
)
# These queries give a table's coordinate system, in a GeoPackage and in SpatiaLite.
_SYSTEMS = (
    "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys "
    "JOIN gpkg_geometry_columns USING (srs_id) WHERE table_name = ?",
    "SELECT auth_name, auth_srid, srtext FROM spatial_ref_sys "
    "JOIN geometry_columns USING (srid) WHERE f_table_name = lower(?)",
)
# A query is stopped after this many steps of SQLite's virtual machine, so that a damaged file
# cannot run for ever. Reading a file of the largest size allowed takes far fewer.
_MOST_STEPS = 10**9


class Database:
    """An open database. `names` lists its tables, but not views, which run code from the file."""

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
            # Bytes 18 and 19 may ask for a write-ahead log, which cannot be used in memory.
            connection.deserialize(data[:18] + b"\1\1" + data[20:])
            connection.execute("PRAGMA trusted_schema = OFF")
            connection.set_progress_handler(lambda: 1, _MOST_STEPS)
            connection.text_factory = lambda text: text.decode(errors="replace")
            listed = connection.execute(
                "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
            )
            self.names = [str(name) for (name,) in listed if not _BOOKKEEPING.match(str(name))]

    def header(self, name: str) -> Grid:
        """Return a grid that holds just the titles of a table's columns."""
        columns = self._query("SELECT name, hidden FROM pragma_table_xinfo(?)", name)
        # SQLite marks a virtual generated column with `hidden` = 2.
        if computed := [title for title, hidden in columns if hidden == 2]:
            raise InputError(
                f"{self._where}: column {computed[0]!r} of {name!r} is computed when read, which "
                "is not done here. Store its values."
            )
        return Grid(f"{self._where}, table {name!r}", [[str(title) for title, _ in columns]], [0])

    def rows(self, name: str) -> int:
        """Return the number of rows in a table."""
        return int(self._query(f"SELECT count(*) FROM {_quoted(name)}")[0][0])

    def grid(self, name: str) -> Grid:
        """Return a whole table. Its first column of binary values is taken for its geometry."""
        top = self.header(name)
        where, header = top.where, top.rows[0]
        layout = self._layout if top.roles(LINKS, {}) else None  # only links have a limit on rows
        check_table_size(where, self.rows(name), len(header), layout)
        rows = self._query(f"SELECT {', '.join(map(_quoted, header))} FROM {_quoted(name)}")
        columns = {title: [row[i] for row in rows] for i, title in enumerate(header)}
        binary = [title for title, cells in columns.items() if bytes in set(map(type, cells))]
        geometry = shapes.decode(columns.pop(binary[0])) if binary else None
        cells = [typed_cells(values) for values in columns.values()]
        grid = Grid.of_columns(where, list(columns), cells, geometry)
        grid.crs = self._system(name)
        return grid

    def _system(self, name: str) -> str | None:
        """Return a table's coordinate system, if it has one: "EPSG:4326", say, or WKT."""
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
