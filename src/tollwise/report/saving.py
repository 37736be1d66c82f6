"""Write a result's folder."""

import os
import tempfile
from pathlib import Path

from tollwise.files import write_atomically
from tollwise.io.results import Result, result_files
from tollwise.model.errors import InputError
from tollwise.model.problem import Problem
from tollwise.report.story import render

_TABLES = ("links", "pairs", "by_class", "by_price", "history", "surface")
_NAMES = ("result.json", "links.geojson", *(f"{table}.csv" for table in _TABLES))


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
    """Write a `Solution`, `Flows` or `Surface` as `--out` does, and return the report's path."""
    path = Path(folder)
    check_folder(result.problem, path)
    for name, content in result_files(result).items():
        write_atomically(path / name, content)
    write_atomically(path / "report.html", render(result).encode())
    return path / "report.html"
