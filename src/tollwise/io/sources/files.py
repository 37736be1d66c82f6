"""Open a file that a scenario names, tell its format from its contents, and get its tables.

The readers of networks and of trips call `open_file`, and then `File.grid` for the cells of the
table that they want. They say which table that is by a `Layout`, which lists the columns of links,
nodes, turns or trips. The `options` are the scenario's keys for the file, such as `sheet`.

Each module in `io/formats` declares a `Format` under the name `FORMAT`. A file that none of them
recognises is read as delimited text.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tollwise.core.errors import InputError, first_few, suggest
from tollwise.core.plugins import discover
from tollwise.io.schema import DemandSpec, FileOptions, NetworkSpec
from tollwise.io.sources.foreign import refuse_foreign
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.sources.paths import Place, Store
from tollwise.io.sources.trips import TripFile, find_matrix, looks_like_trips
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import LINKS, NODES, TRIPS, TURNS, Layout, key
from tollwise.io.tabular.delimited import split_text
from tollwise.io.tabular.frames import frame_grid
from tollwise.io.tabular.grid import Grid
from tollwise.io.tabular.text import check_text_memory, decode

# When a folder is searched for a table, files with these suffixes are passed over.
_NOTES = (".md", ".pdf", ".toml", ".log", ".yml", "")
# A text format is recognised from this many bytes, enough to get past the comments at the top.
_START_BYTES = 20_000


class Sheet(NamedTuple):
    """One of the tables of a file that can hold several."""

    top: Grid  # enough of the table to tell what it holds
    load: Callable[[], Grid] | None = None  # returns the whole table, if `top` is only a part


@dataclass(frozen=True, kw_only=True)
class Format:
    """How to recognise one format, and how to read it. Most formats need only two attributes.

    Every format's module is imported at the start, so a large library must be imported inside
    the function that uses it.

    These attributes say which files are in the format.

    Attributes:
        signatures: A file is in this format if it starts with any of these bytes.
        suffixes: Failing any signature, a file is in this format if its name ends in one of these.
        resembles: Failing that too, this guesses from the contents whether it is in this format.
        companions: For the suffix of a main file, the suffixes of the files that accompany it.
            Those are passed over when a folder is searched for a table.
        locate: Given the file or folder that a scenario names, returns the file to read instead
            and the options to read it with; or None, if the place is not laid out in this way.

    These say what a file holds.

    Attributes:
        tables: Returns a file's only table, or else all its tables by name.
        trips: Returns a file's trips, if the format does not hold them as a table.
        is_database: Whether a table's name may settle what it holds, and whether the nodes are
            taken from the links' file although the scenario does not name them.

    These describe a network. They apply if the links' file is in this format, or is claimed by it.

    Attributes:
        claims: Says whether a table of links follows this format's conventions, although its file
            is in another format. A GMNS network, for one, may be saved as CSV or as Parquet.
        link_layout: The columns of the links, if they are not the usual ones.
        blanks: The words that stand for an empty cell in the links and the nodes.
        nodes: Returns the table of nodes that comes with the links, if there is one.
        add_conventions: Sets the source's units and defaults, and accounts for any side files.
    """

    signatures: tuple[bytes, ...] = ()
    suffixes: tuple[str, ...] = ()
    resembles: "Callable[[File], bool] | None" = None
    companions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    locate: Callable[[Place, FileOptions], tuple[Place, FileOptions] | None] | None = None

    tables: "Callable[[File], Grid | Mapping[str, Sheet]] | None" = None
    trips: "Callable[[File, DemandSpec, Audit], TripFile] | None" = None
    is_database: bool = False

    claims: "Callable[[File, Grid], bool] | None" = None
    link_layout: Layout | None = None
    blanks: tuple[str, ...] = ()
    nodes: "Callable[[File, Audit], Grid | None] | None" = None
    add_conventions: "Callable[[NetworkSource, File, NetworkSpec, Audit], None] | None" = None


def known_formats() -> list[Format]:
    """Return the format of each module in `io/formats`."""
    return list(discover("tollwise.io.formats", "FORMAT").values())


class File:
    """An opened file, or a table in memory, from which a table of some `layout` is wanted."""

    def __init__(self, source: Any, layout: Layout, options: FileOptions) -> None:
        """Read `source` if it is a `Place`. Anything else is taken as a table in memory."""
        self.layout, self.options = layout, options
        self.found_in_folder = False  # whether the scenario named the folder, and not the file
        self.place = source if isinstance(source, Place) else None
        if self.place is None:
            self.where, self.name, self.data = f"the {layout.kind} table", "", b""
            grid = frame_grid(source, self.where, layout, options.columns)
            self.format = Format(tables=lambda _: grid)
        else:
            self.where, self.name, self.data = str(source), source.name, source.read()
            self.format = self._detect_format()

    def _detect_format(self) -> Format:
        """Return the first format to match by signature, else by suffix, else by resemblance."""
        formats = known_formats()
        matches = (
            [format_ for format_ in formats if self.data.startswith(format_.signatures)]
            or [format_ for format_ in formats if self.name.endswith(format_.suffixes)]
            or [format_ for format_ in formats if format_.resembles and format_.resembles(self)]
        )
        return matches[0] if matches else Format(tables=_delimited_table)

    @functools.cached_property
    def start(self) -> str:
        """The first lines, by which to recognise a text format. Only ASCII in them is reliable."""
        text = self.data[:_START_BYTES].decode("ascii", errors="ignore")
        return text.replace("\0", "").replace("\r", "\n").lstrip()

    @functools.cached_property
    def text(self) -> str:
        """The contents as text. They are refused if their cells would not fit in memory."""
        check_text_memory(self.data, self.where)
        return decode(self.data, self.where, self.options.encoding)

    @property
    def folder(self) -> str:
        """The file's folder, as messages name it."""
        return str(self.place.parent) if self.place else ""

    @functools.cached_property
    def beside(self) -> dict[str, Place]:
        """The files in the same folder, by their names in lower case."""
        return {place.name: place for place in self.place.parent.children()} if self.place else {}

    @functools.cached_property
    def sheets(self) -> Mapping[str, Sheet]:
        """The file's tables, by name. The name is empty if the format holds only one."""
        tables = self.format.tables(self) if self.format.tables else {}
        return {"": Sheet(tables)} if isinstance(tables, Grid) else tables

    def grid(self, layout: Layout | None = None, options: FileOptions | None = None) -> Grid:
        """Return the table that the option `sheet` names, or else the one that fits the layout.

        By default, the layout and the options are those with which the file was opened.
        """
        layout, options, sheets = layout or self.layout, options or self.options, self.sheets
        if not sheets and layout is LINKS and self.format.trips:
            raise looks_like_trips(self.where)
        if not sheets:
            raise InputError(f"{self.where} holds no table of {layout.kind}. Give them as a table.")
        name = None if "" in sheets else options.sheet
        if name is not None and name not in sheets:
            hint = suggest(name, sheets)
            raise InputError(f"{self.where}: no sheet or table is named {name!r}. {hint}")
        if name is None and len(sheets) > 1:
            name = self.choose(layout, options)
        # If no table fits, the likeliest is taken, so that the error says which columns it lacks.
        named = [title for title in sheets if key(title) == layout.kind]
        top, load = sheets[name or (named or list(sheets))[0]]
        grid = load() if load else top
        grid.style = grid.style._replace(decimal=options.decimal)
        return grid

    def choose(self, layout: Layout, options: FileOptions) -> str | None:
        """Return the name of the table that seems to be of some layout, or None if none does.

        It is an error if several do.
        """
        sheets = self.sheets
        fitting = [name for name, sheet in sheets.items() if _holds(sheet.top, layout, options)]
        if not fitting and layout is LINKS:  # their times may be in paired columns, or in curves
            fitting = [name for name, sheet in sheets.items() if _may_be_links(sheet.top, options)]
        if self.format.is_database:
            fitting = [name for name in fitting if key(name) == layout.kind] or fitting
        if len(fitting) > 1:
            setting = {"nodes": "nodes_sheet", "turns": "turns_sheet"}.get(layout.kind, "sheet")
            raise InputError(
                f"{' and '.join(sheets[name].top.where for name in fitting)} could each hold the "
                f'{layout.kind}. Choose in the scenario: {setting} = "its name".'
            )
        return fitting[0] if fitting else None

    def claimed_by(self, links: Grid) -> list[Format]:
        """Return the other formats whose conventions a table of links in this file follows."""
        return [other for other in known_formats() if other.claims and other.claims(self, links)]


def open_file(store: Store, source: Any, layout: Layout, options: FileOptions, *stems: str) -> File:
    """Open what a scenario names. In a folder, that is the file whose name is one of `stems`."""
    named = place = store.find(source)
    if place is None:
        return File(source, layout, options)
    for format_ in known_formats():
        if format_.locate and (located := format_.locate(place, options)):
            place, options = located
    file = File(_file_in(place, stems) if place.is_folder else place, layout, options)
    file.found_in_folder = file.place is not named
    return file


def side_options(
    options: FileOptions, sheet: str | None = None, columns: dict[str, str] | None = None
) -> FileOptions:
    """Return the options for a file that comes with the links, such as the nodes.

    Such a file shares the links' encoding and decimal mark, but not their sheet or their columns.
    """
    return options.model_copy(update={"sheet": sheet, "columns": columns or {}})


def _delimited_table(file: File) -> Grid:
    refuse_foreign(file.data, file.where, file.name)
    return split_text(file.text, file.where, file.layout)


def _holds(grid: Grid, layout: Layout, options: FileOptions) -> bool:
    """Return whether one of a file's several tables seems to be the one of some layout.

    The required columns are not enough to tell, since links and trips may both have `from` and
    `to`, and links and nodes may both have `id`.
    """
    roles = grid.roles(layout, options.columns)
    if not roles:
        return layout is TRIPS and find_matrix(grid) is not None
    if layout is LINKS:
        return bool(roles & {"free_flow_time", "free_speed", "directed"})
    if layout is NODES:
        return bool(roles & {"x", "geometry", "is_centroid"}) and not grid.roles(LINKS, {})
    return layout is not TRIPS or not grid.has(LINKS, "free_flow_time")


def _may_be_links(grid: Grid, options: FileOptions) -> bool:
    """Return whether a table has the two ends of links, and is not one of trips or of turns."""
    is_other = grid.roles(TRIPS, {}) or grid.roles(TURNS, {})
    return bool(grid.roles(LINKS, options.columns)) and not is_other


def _file_in(folder: Place, stems: tuple[str, ...]) -> Place:
    """Return the file in a folder that is named by one of the `stems`, preferring CSV.

    Failing that, return the only table in the folder, if the folder is in an archive.
    """
    inside = folder.children()
    if folder.suffix == ".gdb":  # Esri's geodatabase is a folder of binary files
        # A NUL and this suffix stand for those files, so that the usual advice is given.
        refuse_foreign(b"\0", str(folder), ".gdbtable")
    companions = {
        place.name.removesuffix(place.suffix) + suffix
        for place in inside
        for format_ in known_formats()
        for suffix in format_.companions.get(place.suffix, ())
    }
    files = [
        place
        for place in inside
        if place.suffix not in _NOTES
        and not place.name.startswith(("readme", "licen"))
        and place.name not in companions
    ]
    for stem in stems:
        named = [place for place in files if place.name.removesuffix(place.suffix) == stem]
        named = [place for place in named if place.suffix == ".csv"] or named
        if len(named) == 1:
            return named[0]
    if len(files) == 1 and folder.archive is not None:
        return files[0]
    listed = first_few((place.path.name for place in inside), len(inside), 10) or "nothing"
    raise InputError(
        f"{folder} holds {listed}, and no {stems[0]}.csv. Name a file in it, as in "
        f'"{folder.path.name}/{(files or inside or [folder])[0].path.name}".'
    )
