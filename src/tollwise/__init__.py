"""Find the best tolls on a congested network.

The names in `__all__` are the public API. Each is imported on first use, so that the command line
starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from tollwise.version import __version__ as __version__

if TYPE_CHECKING:
    from tollwise.core.errors import ConvergenceError, ConvergenceWarning, InputError
    from tollwise.io.scenario.api import build, load
    from tollwise.model.problem import Problem
    from tollwise.optimize.solution import Solution
    from tollwise.optimize.solve import solve
    from tollwise.publish.saving import figures, save
    from tollwise.results.assignment import Assignment
    from tollwise.results.flows import Flows
    from tollwise.studies.risk.analysis import risk
    from tollwise.studies.risk.result import Risk
    from tollwise.studies.surface import Surface, surface

__all__ = [
    "Assignment",
    "ConvergenceError",
    "ConvergenceWarning",
    "Flows",
    "InputError",
    "Problem",
    "Risk",
    "Solution",
    "Surface",
    "build",
    "figures",
    "load",
    "risk",
    "save",
    "solve",
    "surface",
]

# The module that defines each public name, relative to this package.
_MODULES = {
    "results.assignment": ("Assignment",),
    "results.flows": ("Flows",),
    "io.scenario.api": ("build", "load"),
    "core.errors": ("ConvergenceError", "ConvergenceWarning", "InputError"),
    "model.problem": ("Problem",),
    "publish.saving": ("figures", "save"),
    "optimize.solution": ("Solution",),
    "optimize.solve": ("solve",),
    "studies.surface": ("Surface", "surface"),
    "studies.risk.analysis": ("risk",),
    "studies.risk.result": ("Risk",),
}

# Type checkers must not see `__getattr__`, or they would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import a public name on its first use, and keep it for later uses."""
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
