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


@pytest.mark.slow
def test_the_paper_example(data, tmp_path):
    script = [ROOT / "examples" / "paper" / "reproduce.py", data("ciudadsim", "steenbrink.net")]
    printed = subprocess.check_output([sys.executable, *script, "--out", tmp_path], text=True)
    assert "53300.826" in printed and "4722.859" in printed
    captions = re.findall(r"<h2>Figure (\d)", (tmp_path / "paper.html").read_text("utf-8"))
    assert "".join(captions) == "1234566678"


EXTENSIONS = re.findall(
    r"```python\n# (\S+)\n(.*?)```\s*```python\n# tests/\S+\n(.*?)```",
    (ROOT / "docs" / "architecture.md").read_text("utf-8"),
    re.DOTALL,
)


def test_the_architecture_page_shows_each_kind_of_extension():
    packages = ["measures", "parameters", "stages", "formats", "delay"]
    assert [Path(path).parent.name for path, _, _ in EXTENSIONS] == packages


@pytest.mark.parametrize("path, source, test", EXTENSIONS, ids=[path for path, *_ in EXTENSIONS])
def test_an_extension_takes_one_file(path, source, test, tmp_path):
    package = shutil.copytree(ROOT / "src" / "tollwise", tmp_path / "tollwise")
    (package / path).write_text(source)
    (tmp_path / "test_extension.py").write_text(test)
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    environment["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    command = [sys.executable, "-m", "pytest", "test_extension.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout
