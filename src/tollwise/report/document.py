"""Put a report's sections into one HTML page, which ends with how to repeat the run.

The page opens offline, so it holds its style sheet, its script and the whole of Plotly.
"""

import importlib.util
import platform
import shlex
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numba
import numpy as np
import scipy

from tollwise.core.formatting import counted
from tollwise.model.problem import Problem
from tollwise.report.page import folded, note, paragraph, section
from tollwise.version import __version__

_LONG = 400  # A command of more characters, or over about four lines, is folded away.
# This Content Security Policy stops the page from loading anything from elsewhere.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)


def document(problem: Problem, sections: Sequence[str], arguments: Sequence[str]) -> str:
    """Return the page. `sections` are HTML, and `arguments` would make `tollwise` run it again."""
    name = problem.provenance.scenario
    title = problem.captions.title or f"Tollwise report: {name}".removesuffix(": ")
    body = "".join(sections) + _provenance_section(problem, arguments)
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    script = Path(__file__).with_name("page.js").read_text("utf-8")
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{style}</style>'
        f"</head><body><main>{paragraph(title, 'eyebrow')}{body}</main>"
        f"<script>{_plotly_source()}</script><script>{script}</script></body></html>"
    )


def _plotly_source() -> str:
    """Return the JavaScript that Plotly ships, without the slow import of Plotly itself."""
    spec = importlib.util.find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _provenance_section(problem: Problem, arguments: Sequence[str]) -> str:
    """Return the last section: the command, the scenario, its files' hashes and the versions."""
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
