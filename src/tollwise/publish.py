"""Turn a result into figures and files. What the report draws is worked out here."""

import os
import tempfile
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tollwise.equilibrium.flows import Flows
from tollwise.files import set_aside, write_atomically
from tollwise.io.results import Result, result_files, selection_files, skim_files
from tollwise.model.errors import InputError
from tollwise.model.problem import Problem
from tollwise.report.figures import draw
from tollwise.report.story import render
from tollwise.search.exploring import explore
from tollwise.search.landscape import Landscape
from tollwise.search.solution import Solution

if TYPE_CHECKING:
    import plotly.graph_objects as go

_SKIMS, _SELECTIONS = ("skims.omx",), ("select_link.csv", "select_link_flows.csv")
# Not every equilibrium has these. One left by an earlier result would pass for this one's.
_OPTIONAL = (*_SKIMS, *_SELECTIONS, "by_period.csv", "targets.csv")
_TABLES = "links pairs by_class by_value_of_time by_zone by_price history surface draws drivers"
_NAMES = ("result.json", "links.geojson", *_OPTIONAL, *(f"{own}.csv" for own in _TABLES.split()))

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
    """As `save`. `tell` hears of each file that is set aside."""
    flows = result.flows if isinstance(result, Solution) else result
    names = list(dict.fromkeys(names))
    if (skims or names) and not isinstance(flows, Flows):
        raise InputError("skims and select_link need one equilibrium: give a Solution or Flows.")
    check_folder(result.problem, path)
    files = result_files(result)
    if isinstance(flows, Flows) and _has_other_flows(path, files["links.csv"]):
        coming = [*files, *_SKIMS * skims, *_SELECTIONS * bool(names)]
        for old in (path / name for name in _OPTIONAL if name not in coming):
            if old.is_file():
                tell(f"{old.name} is of an earlier result, and is now {set_aside(old).name}.")
    _write(path, files)
    if isinstance(flows, Flows):
        _write(path, skim_files(flows) if skims else {})
        _write(path, selection_files(flows, names) if names else {})
    _write(path, {"report.html": render(result, landscape(result), names).encode()})
    return path / "report.html"


def _has_other_flows(folder: Path, links: bytes) -> bool:
    try:
        return (folder / "links.csv").read_bytes() != links
    except OSError:
        return False


def _write(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)
