"""The report's last section: all that is needed to run it again."""

import platform
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy

from tollwise.equilibrium.flows import Flows
from tollwise.io.results import Result
from tollwise.model.wording import counted
from tollwise.report.page import folded, paragraph, section, verbatim
from tollwise.search.surface import Surface
from tollwise.uncertainty.result import Risk
from tollwise.version import __version__

_LONG = 400  # characters: a longer command is folded away


def provenance_section(result: Result) -> str:
    """The command, the scenario, the data's digests and the versions."""
    network, provenance, parts = result.problem.network, result.problem.provenance, []
    if provenance.scenario:
        command = shlex.join(_command(result))
        parts.append(
            verbatim(command) if len(command) < _LONG else folded("The command", verbatim(command))
        )
        parts.append(folded(f"The scenario, {provenance.scenario}", verbatim(provenance.text)))
    if provenance.files:
        digests = "\n".join(f"{digest}  {Path(path).name}" for path, digest in provenance.files)
        parts.append(folded("SHA-256 of the data files", verbatim(digests)))
    note = (
        f"{counted(len(network.tail), 'link')}, {len(network.node_ids):,} nodes and "
        f"{len(network.zone_ids):,} zones with trips. Made with Tollwise {__version__}, Numba "
        f"{numba.__version__}, NumPy {np.__version__} and SciPy {scipy.__version__}, on Python "
        f"{platform.python_version()}."
    )
    return section("To run this again", *parts, paragraph(note, "note"), kind="appendix")


def _command(result: Result) -> list[str]:
    options: Mapping[str, Any]
    if isinstance(result, Surface):
        verb, options = "surface", {"points": max(map(len, result.axes)), "price": result.held}
    elif isinstance(result, Flows):
        verb, options = "assign", {"price": result.prices, "gap": result.asked_gap}
    elif isinstance(result, Risk):
        verb, options = "risk", {"price": result.prices, "vary": result.vary, **result.options}
    else:
        verb, options = "solve", result.options
    words = ["tollwise", verb, result.problem.provenance.scenario]
    words += result.names if isinstance(result, Surface) else []
    for option, value in options.items():
        settings = (
            [f"{name}={own!r}" for name, own in value.items()]
            if isinstance(value, dict)
            else [value]
        )
        for setting in (own for own in settings if own is not None):
            words += [f"--{option.replace('_', '-')}", str(setting)]
    return words
