"""Find the variants of a concept, such as the measures, so that adding one takes only a file."""

import importlib
import pkgutil
from functools import cache
from typing import Any


@cache
def discover(package: str, attribute: str) -> dict[str, Any]:
    """Import every module of a package, and return `attribute` from each one that defines it.

    The keys are the modules' names without the package's, in alphabetical order. For example,
    `discover("tollwise.model.measures", "MEASURE")["revenue"]` is the revenue measure.
    """
    folders = importlib.import_module(package).__path__
    names = sorted(module.name for module in pkgutil.iter_modules(folders))
    modules = {name: importlib.import_module(f"{package}.{name}") for name in names}
    return {
        name: getattr(module, attribute)
        for name, module in modules.items()
        if hasattr(module, attribute)
    }
