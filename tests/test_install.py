"""The package as users get it. Dependencies come from the running environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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


def test_the_cache_moves_on_from_a_folder_that_cannot_be_written(tmp_path):
    (blocked := tmp_path / "a file").touch()
    script = "from tollwise.equilibrium.kernels import jit; print(jit._cache_folder())"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(blocked), "XDG_CACHE_HOME": str(tmp_path)}
    assert python("-c", script, env=environment).stdout.startswith(str(tmp_path / "tollwise"))
