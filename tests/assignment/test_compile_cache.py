"""What is compiled, and the cache that keeps it."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import run

import tollwise
from tollwise.assignment.jit import COMPILER, cache_folders


def cache_folder(**environment):
    script = (
        f"from {cache_folders.__name__} import compiler_folder; print(compiler_folder('plain'))"
    )
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_the_cache_moves_on_from_a_folder_that_cannot_be_written(tmp_path):
    (blocked := tmp_path / "a file").touch()
    folder = cache_folder(NUMBA_CACHE_DIR=str(blocked), XDG_CACHE_HOME=str(tmp_path))
    assert folder.startswith(str(tmp_path / "tollwise"))


def test_each_processor_has_its_own_cache(tmp_path):
    usual = cache_folder(NUMBA_CACHE_DIR=str(tmp_path))
    assert usual != cache_folder(NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="generic")


def test_damaged_files_in_the_cache_are_compiled_again(example, city, tmp_path):
    tollwise.Assignment(city).solve()
    whole = cache_folders.compiler_folder(COMPILER.NAME)
    folder = tmp_path / "tollwise" / whole.name
    shutil.copytree(whole, folder, ignore=shutil.ignore_patterns(".*"))
    damage = {
        "update_times": lambda content: b"",
        "eliminate": lambda content: content[: len(content) // 2],
    }
    if COMPILER.NAME == "tuned":  # Numba's cache has no checksums, so only cut files are noticed
        damage["pack"] = lambda content: content[:2000] + bytes(500) + content[2500:]
    for name, spoil in damage.items():
        files = [*folder.glob(f"*/{name}.*"), *folder.glob(f"*/*/*.{name}-*")]
        assert files
        for file in files:
            file.write_bytes(spoil(file.read_bytes()))
    for compiles in (True, False):
        done = run("assign", example, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
        assert (done.returncode, "Compiling" in done.stderr) == (0, compiles)


@pytest.mark.slow
def test_what_a_scenario_does_not_use_is_not_compiled(example, tmp_path):
    assert (
        run("assign", example, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).returncode == 0
    )
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    modules = {file.relative_to(tmp_path).parts[2].partition("-")[0] for file in files}
    unused = {"column_generation", "annealing", "elastic_demand", "flow_response"}
    unused |= {"proportionality", "select_link", "equal_routes"}
    assert "scan" in modules and not modules & unused


def test_the_demo_loads_neither_pandas_nor_the_solver_by_route(tmp_path):
    done = run("demo", cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in loaded and not loaded & {"pandas", "tollwise.assignment.route.solver"}
