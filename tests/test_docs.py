"""The README's and the manual's examples, run in order in an empty folder.

A block whose first line is `# NAME` is written to that file. `python` blocks are executed, and the
`tollwise` lines of `sh` blocks are run. `console` blocks need things that a test does not have.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tollwise.cli.commands import app
from tollwise.io import schema

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = [
    page for page in PAGES if re.search(r"```python|```sh\ntollwise", page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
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


def test_every_scenario_key_and_warning_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    sections = (schema.NetworkSpec, schema.DemandSpec, schema.PriceSpec, schema.ConstraintSpec)
    words = {key for section in sections for key in section.model_fields}
    for source in (ROOT / "src").rglob("*.py"):
        words |= set(re.findall(r'Notice\(\s*"(\w+)"', source.read_text("utf-8")))
    assert [word for word in words if f"`{word}`" not in manual] == []


def test_the_paper_example(data, tmp_path):
    script = [ROOT / "examples" / "paper" / "reproduce.py", data / "ciudadsim" / "steenbrink.net"]
    printed = subprocess.check_output([sys.executable, *script, "--out", tmp_path], text=True)
    assert "53300.826" in printed and "4722.859" in printed
    captions = re.findall(r"<h2>Figure (\d)", (tmp_path / "paper.html").read_text("utf-8"))
    assert "".join(captions) == "1234566678"
