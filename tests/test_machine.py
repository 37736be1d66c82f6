"""The compile cache, and a container's limits."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import random_problem, refused, run

import tollwise
from tollwise.equilibrium import machine
from tollwise.equilibrium.kernels.jit import COMPILER, cache_folders
from tollwise.model import resources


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


CONTAINERS = {
    "version 2, limited above the process's own group": {
        "proc/self/cgroup": "0::/jobs/7\n",
        "sys/fs/cgroup/jobs/7/memory.max": "max\n",
        "sys/fs/cgroup/jobs/7/cpu.max": "max 100000\n",
        "sys/fs/cgroup/jobs/memory.max": "4096\n",
        "sys/fs/cgroup/jobs/cpu.max": "50000 100000\n",
    },
    "version 1, with the group mounted as the root": {
        "proc/self/cgroup": "4:memory:/docker/ab12\n2:cpu,cpuacct:/docker/ab12\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "4096\n",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "100000\n",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    },
}


@pytest.fixture
def container(tmp_path, monkeypatch):
    def enter(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content)
        monkeypatch.setattr(resources, "_ROOT", tmp_path)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
        monkeypatch.setattr(os, "cpu_count", lambda: 8)
        for cached in ("_resident_limit", "core_quota"):
            getattr(resources, cached).cache_clear()

    yield enter
    resources._resident_limit.cache_clear()
    resources.core_quota.cache_clear()


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_containers_limits_are_heeded(kind, container):
    container(CONTAINERS[kind])
    assert (resources.memory_limit(), machine.count_threads(None)) == (4096, 1)
    with refused("container"):
        tollwise.Assignment(random_problem(0))


def test_a_container_with_no_limits(container):
    files = dict.fromkeys(CONTAINERS["version 1, with the group mounted as the root"], "-1\n")
    container(
        files
        | {"proc/self/cgroup": "2:cpu,cpuacct:/\n", "sys/fs/cgroup/cpu/cpu.cfs_period_us": "1000\n"}
    )
    assert (resources.memory_limit() > 1e8, machine.count_threads(None)) == (True, 8)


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
    assert "numba" in loaded and not loaded & {"pandas", "tollwise.equilibrium.route_solver"}
