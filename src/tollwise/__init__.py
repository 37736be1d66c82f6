"""Find the best tolls on a congested network.

The names in `__all__` are the public API. Each is imported on first use, so that the command line
starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tollwise.equilibrium.assignment import Assignment, Flows
    from tollwise.io.scenario import build, load
    from tollwise.model.errors import ConvergenceError, InputError
    from tollwise.model.problem import Problem
    from tollwise.report.saving import save
    from tollwise.report.study import figures
    from tollwise.search.solution import Solution
    from tollwise.search.solve import solve
    from tollwise.search.surface import Surface, surface

__version__ = "0.1.0"

__all__ = [
    "Assignment",
    "ConvergenceError",
    "Flows",
    "InputError",
    "Problem",
    "Solution",
    "Surface",
    "build",
    "figures",
    "load",
    "save",
    "solve",
    "surface",
]

_HOMES = {
    "equilibrium.assignment": ("Assignment", "Flows"),
    "io.scenario": ("build", "load"),
    "model.errors": ("ConvergenceError", "InputError"),
    "model.problem": ("Problem",),
    "report.saving": ("save",),
    "report.study": ("figures",),
    "search.solution": ("Solution",),
    "search.solve": ("solve",),
    "search.surface": ("Surface", "surface"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
