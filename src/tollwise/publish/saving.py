"""The public functions `save` and `figures`, which write a result out or return its charts.

`publish` does the work of `save` and of `--out`. It makes every file in memory, and then has
`ResultFolder` swap them in. A solution's report also shows its landscape, which is the objective
sampled around the best prices. That takes further equilibria, which are solved from here.
"""

import contextlib
import json
import math
import os
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tollwise.core.interrupts import ctrl_c_postponed
from tollwise.core.tables import stacked
from tollwise.core.time_limit import TimeLimit
from tollwise.io.export import csv_file
from tollwise.model.problem import Problem
from tollwise.optimize.solution import Solution
from tollwise.publish.duration import report_seconds
from tollwise.publish.folder import ResultFolder
from tollwise.publish.kinds import DATA_FILES, Publication, Result, publication_of
from tollwise.report.document import document
from tollwise.report.page import Figures
from tollwise.studies.exploring import explore
from tollwise.studies.landscape import CUT_SHORT, Landscape

if TYPE_CHECKING:
    import plotly.graph_objects as go

# These files are written only when `--skims` or `--select-link` asks for them.
_ON_REQUEST = ("skims.omx", "select_link.csv", "select_link_flows.csv")
RESULT_FILES = ("result.json", "report.html", *DATA_FILES, *_ON_REQUEST)

# `figures` lists these kinds first, and the rest in the order of the report.
_FIRST_FIGURES = ("map", "slice", "surface", "contours", "progress", "zones")

# Each solution's landscape is kept here until the solution itself is freed.
_landscapes: "weakref.WeakKeyDictionary[Solution, Landscape]" = weakref.WeakKeyDictionary()


def landscape(result: Result, seconds: float = math.inf) -> Landscape:
    """Return the objective around a solution, or an empty landscape for any other result.

    Sampling the objective takes many equilibria, so it is done only once for each solution. It
    ends after about so many `seconds`.
    """
    if not isinstance(result, Solution):
        return Landscape([], None)
    if result not in _landscapes:
        _landscapes[result] = explore(result, seconds)
    return _landscapes[result]


def figures(result: Result) -> "dict[str, go.Figure]":
    """Return the report's figures, as Plotly figures by name, without any that do not apply.

    Args:
        result: `Flows` have "map", and "map.PERIOD" for two more periods; "zones", "value_of_time",
            "schedule", "periods" and "target.NUMBER.MEASURE". A `Solution` adds "slice.NAME" for
            its prices, "contours" and "progress". A `Surface` has "curve", or "surface" and
            "contours". A `Risk` has "spread", "exceedance", "drivers" and "first_driver".
    """
    import plotly.graph_objects as go

    def rank(name: str) -> int:
        kind = name.partition(".")[0]
        return (*_FIRST_FIGURES, kind).index(kind)

    drawn = Figures()
    publication_of(result).sections(landscape(result), drawn)
    return {name: go.Figure(drawn[name]) for name in sorted(drawn, key=rank)}


def open_folder(problem: Problem, path: Path, tell: Callable[[str], None]) -> ResultFolder:
    """Return a folder that is ready for a problem's results, which will overwrite no input."""
    folder = ResultFolder(path, RESULT_FILES, tell)
    folder.prepare([Path(file) for file, _ in problem.provenance.files])
    return folder


def save(
    result: Result,
    folder: str | os.PathLike[str],
    *,
    skims: bool = False,
    select_link: str | Sequence[str] = (),
) -> Path:
    """Write a result's tables and report, as `--out` does, and return the report's path.

    Args:
        result: A `Solution`, `Flows`, `Surface` or `Risk`.
        folder: Where to write. It is made if need be, and earlier results in it are replaced.
            Their skims and other tables that this result lacks are renamed, as `skims.1.omx`.
        skims: Whether to write `skims.omx` too, for a `Solution` or `Flows`.
        select_link: The names of prices or links for a select-link analysis, which also needs
            a `Solution` or `Flows`.

    Raises:
        InputError: If the folder cannot be written, or a file would overwrite an input. The earlier
            results then stay whole.
    """
    names = [select_link] if isinstance(select_link, str) else list(map(str, select_link))
    return publish(publication_of(result, names), Path(folder), skims, lambda _: None)


def publish(
    publication: Publication[Any],
    path: Path,
    skims: bool,
    tell: Callable[[str], None],
    limit: TimeLimit | None = None,
) -> Path:
    """Do the work of `save`. `tell` is given sentences for the user, such as what was set aside.

    The result may have taken hours, so one Ctrl-C does not lose it. It only drops the charts of the
    objective around a solution, and `KeyboardInterrupt` is raised once the rest is saved. A second
    Ctrl-C while the tables are being made leaves the earlier results as they were. Those
    charts are also the only work that gives way to a time `limit`, and the report says if they did.
    """

    def on_press(presses: int) -> None:
        if presses > 1:
            raise KeyboardInterrupt
        tell("Saving the results first. Press Ctrl-C again to leave without them.")

    files: dict[str, bytes] = {}
    around = Landscape([], None)
    try:
        with ctrl_c_postponed(on_press):
            folder = open_folder(publication.problem, path, tell)
            files = _data_files(publication, skims)
        seconds = limit.left - report_seconds(publication.problem) if limit else math.inf
        around = landscape(publication.result, seconds)
        if around.cut_short:
            tell(CUT_SHORT)
    finally:
        if files:  # Once the tables are made, they are saved whatever happens.
            with ctrl_c_postponed():
                files["report.html"] = _report(publication, around)
                folder.replace(_still_valid(path, files) | files)
                tell(f"Report: {path / 'report.html'}")
    return path / "report.html"


def _data_files(publication: Publication[Any], skims: bool) -> dict[str, bytes]:
    """Return every file of a result but its report, by name."""
    files = publication.data_files()
    if skims:
        from tollwise.io.formats.omx import omx_file

        files["skims.omx"] = omx_file(*publication.flows.skim_matrices())
    by_pair, by_link = {}, {}
    for name in publication.selections:
        selection = publication.flows.selection(publication.problem.links_named(name))
        by_pair[name], by_link[name] = selection.by_pair, selection.by_link
    if publication.selections:
        files["select_link.csv"] = csv_file(stacked("selection", by_pair))
        files["select_link_flows.csv"] = csv_file(stacked("selection", by_link))
    return files | {"result.json": json.dumps(publication.to_dict(), indent=2).encode() + b"\n"}


def _report(publication: Publication[Any], around: Landscape) -> bytes:
    """Return `report.html`. `around` is the result's landscape."""
    sections = publication.sections(around, Figures())
    page = document(publication.problem, sections, publication.arguments())
    # The name of a scenario's file can hold bytes that are not text.
    return page.encode(errors="backslashreplace")


def _still_valid(path: Path, files: dict[str, bytes]) -> dict[str, bytes]:
    """Return the earlier skims and select-link tables that `files` lacks, if they still hold.

    They hold if the problem, the prices and `links.csv` are all unchanged.
    """

    def identity(read: Callable[[str], bytes]) -> tuple[object, ...]:
        content = json.loads(read("result.json"))
        return content["fingerprint"], content["prices"], read("links.csv")

    lacking = [name for name in _ON_REQUEST if name not in files and (path / name).is_file()]
    # An earlier `result.json` that is missing, damaged or of another kind gives these errors.
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        if lacking and identity(files.__getitem__) == identity(lambda n: (path / n).read_bytes()):
            return {name: (path / name).read_bytes() for name in lacking}
    return {}
