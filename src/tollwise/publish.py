"""Turn a result into figures and files. What the report draws is worked out here."""

import contextlib
import json
import os
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tollwise.equilibrium.flows import Flows
from tollwise.interrupts import ctrl_c_postponed
from tollwise.io.results import Result, result_files, selection_files, skim_files
from tollwise.model.errors import InputError
from tollwise.model.problem import Problem
from tollwise.report.figures import draw
from tollwise.report.story import render
from tollwise.result_folder import ResultFolder
from tollwise.search.exploring import explore
from tollwise.search.landscape import Landscape
from tollwise.search.solution import Solution

if TYPE_CHECKING:
    import plotly.graph_objects as go

_ON_REQUEST = ("skims.omx", "select_link.csv", "select_link_flows.csv")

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
        result: `Flows` have "map", and "map.PERIOD" for two more periods; "zones", "value_of_time",
            "schedule", "periods" and "target.NUMBER.MEASURE". A `Solution` adds "slice.NAME" for
            its prices, "contours" and "progress". A `Surface` has "curve", or "surface" and
            "contours". A `Risk` has "spread", "exceedance", "drivers" and "first_driver".
    """
    import plotly.graph_objects as go

    return {name: go.Figure(figure) for name, figure in draw(result, landscape(result)).items()}


def open_folder(problem: Problem, path: Path, tell: Callable[[str], None]) -> ResultFolder:
    """Return a folder that is ready for a problem's results, and holds none of its inputs."""
    folder = ResultFolder(path, tell)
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
        select_link: The names of prices or links whose users to trace, for the same.

    Raises:
        InputError: If the folder cannot be written, or a file would overwrite an input.
    """
    names = [select_link] if isinstance(select_link, str) else list(map(str, select_link))
    return publish(result, Path(folder), skims, names, lambda _: None)


def publish(
    result: Result, path: Path, skims: bool, names: Sequence[str], tell: Callable[[str], None]
) -> Path:
    """Do the work of `save`. `tell` is given sentences for the user, such as what was set aside.

    The result may have taken hours, so one Ctrl-C does not lose it. It only drops the charts of the
    objective around a solution, and `KeyboardInterrupt` is raised once the rest is saved. A second
    Ctrl-C while the tables are being made leaves the earlier results as they were.
    """

    def on_press(presses: int) -> None:
        if presses > 1:
            raise KeyboardInterrupt
        tell("Saving the results first. Press Ctrl-C again to leave without them.")

    names = list(dict.fromkeys(names))
    files: dict[str, bytes] = {}
    around = Landscape([], None)
    try:
        with ctrl_c_postponed(on_press):
            folder = open_folder(result.problem, path, tell)
            files = _data_files(result, skims, names)
        around = landscape(result)
    finally:
        if files:
            with ctrl_c_postponed():
                # A scenario's file name can hold bytes that are not text.
                files["report.html"] = render(result, around, names).encode(
                    errors="backslashreplace"
                )
                folder.replace(_still_valid(path, files) | files)
                tell(f"Report: {path / 'report.html'}")
    return path / "report.html"


def _data_files(result: Result, skims: bool, names: Sequence[str]) -> dict[str, bytes]:
    """Return every file of a result but its report, by name."""
    if not skims and not names:
        return result_files(result)
    flows = result.flows if isinstance(result, Solution) else result
    if not isinstance(flows, Flows):
        raise InputError("skims and select_link need one equilibrium: give a Solution or Flows.")
    files = result_files(result) | (skim_files(flows) if skims else {})
    return files | (selection_files(flows, names) if names else {})


def _still_valid(path: Path, files: dict[str, bytes]) -> dict[str, bytes]:
    """Return the folder's skims and select-link tables, if they are of this very equilibrium."""

    def identity(read: Callable[[str], bytes]) -> tuple[object, ...]:
        content = json.loads(read("result.json"))
        return content["fingerprint"], content["prices"], read("links.csv")

    lacking = [name for name in _ON_REQUEST if name not in files and (path / name).is_file()]
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        if lacking and identity(files.__getitem__) == identity(lambda n: (path / n).read_bytes()):
            return {name: (path / name).read_bytes() for name in lacking}
    return {}
