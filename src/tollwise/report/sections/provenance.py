"""The last section of every report, which records all that is needed to repeat the run."""

import platform
import shlex
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numba
import numpy as np
import scipy

from tollwise.model.problem import Problem
from tollwise.model.wording import counted
from tollwise.report.page import folded, note, section
from tollwise.version import __version__

_LONG = 400  # A command of more characters, or over about four lines, is folded away.


def provenance_section(problem: Problem, arguments: Sequence[str]) -> str:
    """Return the command with these arguments, the scenario, its data's digests, and versions."""
    network, provenance = problem.network, problem.provenance
    parts = []
    if provenance.scenario:
        command = shlex.join(["tollwise", *arguments])
        shown = _verbatim(command)
        parts.append(shown if len(command) < _LONG else folded("The command", shown))
        parts.append(folded(f"The scenario, {provenance.scenario}", _verbatim(provenance.text)))
    if provenance.files:
        digests = "\n".join(f"{digest}  {Path(path).name}" for path, digest in provenance.files)
        parts.append(folded("SHA-256 of the data files", _verbatim(digests)))
    words = (
        f"{counted(len(network.tail), 'link')}, {len(network.node_ids):,} nodes and "
        f"{len(network.zone_ids):,} zones with trips. Made with Tollwise {__version__}, Numba "
        f"{numba.__version__}, NumPy {np.__version__} and SciPy {scipy.__version__}, on Python "
        f"{platform.python_version()}."
    )
    return section("To run this again", *parts, note(words), kind="appendix")


def _verbatim(words: str) -> str:
    """Return text in a fixed-width block, from which it can be copied."""
    kind = "long" if words.count("\n") > 25 else ""  # A long block is printed in two columns.
    return f'<pre class="{kind}">{escape(words)}</pre>'
