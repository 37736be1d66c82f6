"""The report's last section: all that is needed to run it again."""

import platform
import shlex
from collections.abc import Sequence
from pathlib import Path

import numba
import numpy as np
import scipy

from tollwise.model.problem import Problem
from tollwise.model.wording import counted
from tollwise.report.page import folded, note, section, verbatim
from tollwise.version import __version__

_LONG = 400  # characters, or about four lines. A longer command is folded away


def provenance_section(problem: Problem, arguments: Sequence[str]) -> str:
    """Return the command with these arguments, the scenario, its data's digests, and versions."""
    network, provenance, parts = problem.network, problem.provenance, []
    if provenance.scenario:
        command = shlex.join(["tollwise", *arguments])
        parts.append(
            verbatim(command) if len(command) < _LONG else folded("The command", verbatim(command))
        )
        parts.append(folded(f"The scenario, {provenance.scenario}", verbatim(provenance.text)))
    if provenance.files:
        digests = "\n".join(f"{digest}  {Path(path).name}" for path, digest in provenance.files)
        parts.append(folded("SHA-256 of the data files", verbatim(digests)))
    words = (
        f"{counted(len(network.tail), 'link')}, {len(network.node_ids):,} nodes and "
        f"{len(network.zone_ids):,} zones with trips. Made with Tollwise {__version__}, Numba "
        f"{numba.__version__}, NumPy {np.__version__} and SciPy {scipy.__version__}, on Python "
        f"{platform.python_version()}."
    )
    return section("To run this again", *parts, note(words), kind="appendix")
