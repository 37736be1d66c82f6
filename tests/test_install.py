"""The package as users get it. Dependencies come from the running environment."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True, **options
    )


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo_from_elsewhere_and_is_not_written_to(source, tmp_path):
    pytest.importorskip("hatchling")
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
        package = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists() and shutil.which("git"):
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    subprocess.run(
        [*PIP, "install", *OFFLINE, "--target", site := tmp_path / "site", package], check=True
    )
    files = sorted(site.rglob("*"))
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in python("-c", "import tollwise; print(tollwise.__file__)", **options).stdout
    assert "Proved within" in python("-m", "tollwise", "demo", **options).stdout
    assert sorted(site.rglob("*")) == files


def test_what_ci_runs_with_is_within_the_stated_versions():
    """A cap on Numba would shut out new Pythons; and Typer before 0.18 crashes."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    allowed = {need.name: need.specifier for need in map(Requirement, project["dependencies"])}
    pinned = dict(re.findall(r"(.*)==(.*)", (ROOT / "constraints.txt").read_text()))
    assert all(pinned[name] in versions for name, versions in allowed.items())
    assert "99.0" in allowed["numba"]
    assert "0.17.5" not in allowed["typer"]
