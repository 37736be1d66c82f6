"""Read an AequilibraE project: a folder with `project_database.sqlite`, and OMX in `matrices`.

The formats `sqlite` and `omx` read the files themselves. This module finds the right file in the
folder, sets AequilibraE's units, and tells the audit of the input about the database's other
tables.
"""

from tollwise.core.errors import InputError, first_few
from tollwise.io.formats import omx
from tollwise.io.formats.sqlite import Database
from tollwise.io.schema import DemandSpec, FileOptions, NetworkSpec
from tollwise.io.sources.files import File, Format
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.sources.paths import Place
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import Layout
from tollwise.io.tabular.grid import Grid

_DATABASE = "project_database.sqlite"

_MODES = Layout("modes", ("mode_id", "mode_name"), {"mode_id": "", "mode_name": ""})
# These tables of a project have no bearing on an assignment, so they get no warning.
_BOOKKEEPING = {
    *("about", "attributes_documentation", "data_licenses", "link_types", "matrices", "migrations"),
    *("periods", "results", "scenarios", "transit_graph_configs", "zones"),
}


def _locate(place: Place, options: FileOptions) -> tuple[Place, FileOptions] | None:
    """Return a project's database; or, for trips that no `sheet` names, its matrix file."""
    project = place.parent if place.name == _DATABASE else place
    if not (project.is_folder and (database := project.child(_DATABASE))):
        return None
    if isinstance(options, DemandSpec) and options.sheet is None:
        place, matrix = _trips_file(project, options.matrix)
        return place, options.model_copy(update={"matrix": matrix})
    return database if place is project else place, options


def _is_project(file: File, links: Grid) -> bool:
    return file.format.is_database and {"links", "nodes", "modes", "link_types"} <= set(file.sheets)


def _add_conventions(source: NetworkSource, file: File, spec: NetworkSpec, audit: Audit) -> None:
    """Set the project's units and modes, and account for the tables that are not read.

    Distances are in metres, and a capacity is for all the lanes of one direction.
    """
    database, where = Database(file), file.where
    source.length_unit, source.capacity_per_lane = "m", False
    modes = database.grid("modes").table(_MODES)
    source.mode_names = dict(zip(modes.texts("mode_id"), modes.texts("mode_name"), strict=True))
    audit.record(where, "modes", "read", "for the mode letters; set each class's pce yourself")
    for column in (column for table in source.nodes for column in table.columns):
        if column.title in ("modes", "link_types"):
            column.settle("harmless", "copied from the links")
    for name in sorted(set(database.names) - {"links", "nodes", "modes"}):
        if name in _BOOKKEEPING or database.rows(name) == 0:
            audit.record(where, name, "harmless", "it has no bearing on an assignment")
        else:
            advice = "If it holds turns, export them for turns under [network]"
            audit.unread(where, name, "rows that are not known here", advice)


def _trips_file(project: Place, matrix: str | None) -> tuple[Place, str | None]:
    """Return the OMX file of a project's trips, and the name of the matrix to read from it.

    The scenario's `matrix` may name a matrix or a file. The default is `demand.omx`, or the only
    file.
    """
    folder = project.child("matrices")
    inside = folder.children() if folder else []
    files = {place.name.removesuffix(".omx"): place for place in inside if place.suffix == ".omx"}
    holding = [place for place in files.values() if matrix and matrix in omx.matrix_names(place)]
    if len(holding) == 1:
        return holding[0], matrix
    if (name := (matrix or "demand").lower()) in files:
        return files[name], matrix if files[name] in holding else None
    if len(files) == 1:
        return next(iter(files.values())), matrix
    listed = first_few((place.path.name for place in files.values()), len(files), 10)
    raise InputError(
        f"{project}: its folder matrices holds {listed or 'no OMX file'}. Name the file of trips, "
        f'as in trips = "{project.path.name}/matrices/NAME.omx"; export it as OMX if it is not.'
    )


FORMAT = Format(locate=_locate, claims=_is_project, add_conventions=_add_conventions)
