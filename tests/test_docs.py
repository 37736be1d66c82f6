"""The README's and the manual's examples, run in order in an empty folder.

A block whose first line is `# NAME` is written to that file. `python` blocks are executed, and the
`tollwise` lines of `sh` blocks are run. `console` blocks need things that a test does not have.
"""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from helpers import some_slow
from typer.testing import CliRunner

import tollwise
from tollwise.cli.commands import app
from tollwise.io import schema

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "problems" / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
RUNNABLE = [
    page for page in PAGES if re.search(r"```python\n[^#]|```sh\ntollwise", page.read_text("utf-8"))
]


@pytest.mark.parametrize(
    "page", some_slow(RUNNABLE, *(ROOT / "docs").glob("study-*")), ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, ran = {}, 0
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if named := re.match(r"# ([\w/]+\.\w+)\n", text):
            Path(named[1]).write_text(text[named.end() :])
        elif language == "python":
            exec(text, names)
            ran += 1
        for line in re.findall(r"^tollwise (.*)", text if language == "sh" else "", re.MULTILINE):
            done = CliRunner().invoke(app, shlex.split(line, comments=True), catch_exceptions=False)
            assert done.exit_code == 0, done.output
            ran += 1
    assert ran > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_is_up_to_date():
    page = runpy.run_path(str(ROOT / "docs" / "tools" / "api.py"))["page"]()
    assert page == (ROOT / "docs" / "api.md").read_text("utf-8"), "run docs/tools/api.py"


def test_the_citation_has_this_version():
    assert f'version: "{tollwise.__version__}"' in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "docs" / "importing.md"], ids=["README", "importing"]
)
def test_scenarios_for_a_reader_s_own_files_have_valid_keys(page):
    blocks = re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert [schema.validate(tomllib.loads(block)) for block in blocks]


def test_every_scenario_key_and_warning_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    sections = [
        getattr(schema, f"{name}Spec")
        for name in ["Network", "Demand", "Price", "Constraint", "Period", "Target", "FixedToll"]
    ]
    words = {key for section in sections for key in section.model_fields}
    for source in (ROOT / "src").rglob("*.py"):
        words |= set(re.findall(r'Notice\(\s*"(\w+)"', source.read_text("utf-8")))
    assert [word for word in words if f"`{word}`" not in manual] == []


EXTENDED = """
import numpy as np, tollwise
from helpers import one_pair, random_problem
from pytest import approx

links = dict(from_node=1, to_node=2, free_flow_time=[10, 30], capacity=100, length=[9, 2])
toll, curve = [{"name": "toll", "links": [1], "max": 60}], [{"links": [1, 2], "conical": 4}]
problem = tollwise.build(links, one_pair(100), toll, curve=curve, objective="distance")
assert tollwise.Assignment(problem).solve().link_time == approx([20, 30])
solution = tollwise.solve(problem)
assert (solution.value, solution.bound) == (approx(200), None)
assert "cuts distance driven by 77.8%" in tollwise.save(solution, "out").read_text()
assert tollwise.solve(problem.changed(objective="revenue"), prove=0.01).status == "proved"

assignment = tollwise.Assignment(random_problem(0, objective="distance", curve=curve))
above = [assignment.solve(1 + step, 1e-13).value for step in 1e-5 * np.eye(2)]
flows = assignment.solve([1, 1], 1e-13)
assert flows.gradient().any()
assert flows.gradient() == approx((np.array(above) - flows.value) / 1e-5, rel=1e-3)
"""


def test_an_objective_and_a_curve_each_take_one_file_and_one_line(tmp_path):
    package = shutil.copytree(ROOT / "src" / "tollwise", tmp_path / "tollwise")
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    for name, text in re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (package / name).write_text(text)
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-c", EXTENDED]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_paper_example(data, tmp_path):
    script = [ROOT / "examples" / "paper" / "reproduce.py", data("ciudadsim", "steenbrink.net")]
    printed = subprocess.check_output([sys.executable, *script, "--out", tmp_path], text=True)
    assert "53300.826" in printed and "4722.859" in printed
    captions = re.findall(r"<h2>Figure (\d)", (tmp_path / "paper.html").read_text("utf-8"))
    assert "".join(captions) == "1234566678"
