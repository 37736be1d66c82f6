"""Turn a result into figures and files. What the report draws is worked out here."""

import os
import tempfile
import weakref
from pathlib import Path
from typing import TYPE_CHECKING

from tollwise.files import write_atomically
from tollwise.io.results import Result, result_files
from tollwise.model.errors import InputError
from tollwise.model.problem import Problem
from tollwise.report.figures import draw
from tollwise.report.story import render
from tollwise.search.exploring import explore
from tollwise.search.landscape import Landscape
from tollwise.search.solution import Solution

if TYPE_CHECKING:
    import plotly.graph_objects as go

_TABLES = ("links", "pairs", "by_class", "by_price", "by_period", "targets", "history", "surface")
_NAMES = ("result.json", "links.geojson", *(f"{table}.csv" for table in _TABLES))

_landscapes: "weakref.WeakKeyDictionary[Solution, Landscape]" = weakref.WeakKeyDictionary()


def landscape(result: Result) -> Landscape:
    """The objective around a solution. It costs equilibria, so it is kept with the result."""
    if not isinstance(result, Solution):
        return Landscape([], None)
    if result not in _landscapes:
        _landscapes[result] = explore(result)
    return _landscapes[result]


def figures(result: Result) -> "dict[str, go.Figure]":
    """The report's figures, as Plotly figures by name. Those that do not apply are left out.

    Args:
        result: A `Solution`, which has "map", "slice.NAME" for its prices, "contours" and
            "progress"; a `Surface`, which has "curve", or "surface" and "contours"; or `Flows`,
            which have "map".
    """
    import plotly.graph_objects as go

    return {name: go.Figure(figure) for name, figure in draw(result, landscape(result)).items()}


def check_folder(problem: Problem, folder: Path) -> None:
    """Make a folder for results, and refuse one where they would overwrite an input."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"cannot write to {folder} ({error.strerror}). Choose another folder."
        ) from None
    inputs = [Path(path) for path, _ in problem.provenance.files]
    for target in (folder / name for name in _NAMES):
        if target.exists() and any(file.exists() and target.samefile(file) for file in inputs):
            raise InputError(
                f"results in {folder} would overwrite the input {target.name}. Choose "
                "another folder."
            )


def save(result: Result, folder: str | os.PathLike[str]) -> Path:
    """Write a result's tables and report, as `--out` does, and return the report's path.

    Args:
        result: A `Solution`, `Flows` or `Surface`.
        folder: Where to write. It is made if need be, and earlier results in it are replaced.

    Raises:
        InputError: If the folder cannot be written, or a file would overwrite an input.
    """
    path = Path(folder)
    check_folder(result.problem, path)
    for name, content in result_files(result).items():
        write_atomically(path / name, content)
    write_atomically(path / "report.html", render(result, landscape(result)).encode())
    return path / "report.html"
