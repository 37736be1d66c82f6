"""A container's limits on memory and on cores."""

import os

import pytest
from helpers import random_problem, refused

import tollwise
from tollwise.core import resources, threads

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
    assert (resources.memory_limit(), threads.count_threads(None)) == (4096, 1)
    with refused("container"):
        tollwise.Assignment(random_problem(0))


def test_a_container_with_no_limits(container):
    files = dict.fromkeys(CONTAINERS["version 1, with the group mounted as the root"], "-1\n")
    container(
        files
        | {"proc/self/cgroup": "2:cpu,cpuacct:/\n", "sys/fs/cgroup/cpu/cpu.cfs_period_us": "1000\n"}
    )
    assert (resources.memory_limit() > 1e8, threads.count_threads(None)) == (True, 8)
