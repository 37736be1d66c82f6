"""The plain compiler and the tuned one: which is chosen, what is cached, and that they agree."""

import ast
import importlib
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from pytest import approx

import tollwise
from tollwise.assignment import jit
from tollwise.assignment.jit import cache_folders, selection

PACKAGE = Path(tollwise.__file__).parent
JIT = jit.__name__

on_tuned = pytest.mark.skipif(jit.COMPILER.NAME != "tuned", reason="needs the tuned compiler")


def python(script, setting="auto", path=(), **environment):
    """Run a script in a new process, with TOLLWISE_JIT at `setting`."""
    environment |= {"TOLLWISE_JIT": setting}
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, [*path, *sys.path]))}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def imports_of(file):
    """Yield the full name of everything that a file imports."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


ANSWERS = """
import json, tollwise
from helpers import random_problem
from {jit} import COMPILER

table = dict(links=[1, 2, 3], vc=[0, 0.5, 1], factor=[1, 1.2, 3])
spread = dict(value_of_time=dict(mean=1.0, sigma=0.6))
problems = dict(
    by_origin=random_problem(1, [dict(), dict(value_of_time=3.0, pce=2)], nodes=40),
    elastic=random_problem(2, [dict(elasticity=-0.5)]),
    curves=random_problem(3, curve=[table]),
    by_route=random_problem(4, [spread]),
    elastic_by_route=random_problem(5, [spread | dict(elasticity=-0.5)]),
)
answers = dict()
for name, problem in problems.items():
    assignment = tollwise.Assignment(problem, 1)
    cold, warm = (assignment.solve(prices, gap=1e-12) for prices in ([1, 2], [0.5, 1]))
    answers[name] = dict(
        flows=[*cold.link_flow, *warm.link_flow],
        totals=[cold.revenue, cold.travel_time, warm.revenue, warm.travel_time],
        gradient=list(map(float, warm.gradient())),
    )
print(json.dumps([COMPILER.NAME, answers]))
"""


@on_tuned
@pytest.mark.slow
def test_the_two_compilers_agree():
    runs = [python(ANSWERS.format(jit=JIT), setting) for setting in ("plain", "auto")]
    assert [run.returncode for run in runs] == [0, 0], [run.stderr for run in runs]
    (first, plain), (second, tuned) = (json.loads(run.stdout) for run in runs)
    assert (first, second, len(plain)) == ("plain", "tuned", 5)
    for name, expected in plain.items():
        assert min(expected["totals"]) > 0 and any(expected["gradient"]), name
        assert tuned[name]["totals"] == approx(expected["totals"], rel=1e-7), name
        assert tuned[name]["flows"] == approx(expected["flows"], abs=1e-3), name
        assert tuned[name]["gradient"] == approx(expected["gradient"], rel=1e-4), name


def chosen(setting="auto", before="pass"):
    """Return the compiler that a new process chooses, whether it imports `tuned`, and stderr."""
    script = f"import sys, numba, llvmlite\n{before}\nfrom {JIT} import COMPILER\n"
    script += f"print(COMPILER.NAME, any(name.startswith('{JIT}.tuned') for name in sys.modules))"
    done = python(script, setting)
    assert done.returncode == 0, done.stderr
    return *done.stdout.split(), done.stderr


@pytest.mark.parametrize(
    ("setting", "before"),
    [
        ("plain", "pass"),
        ("auto", "numba.__version__ = '0.99.0'"),
        ("auto", "llvmlite.__version__ = '0.99.0'"),
    ],
)
def test_the_internals_are_not_imported_if_unwanted_or_untested(setting, before):
    assert chosen(setting, before) == ("plain", "False", "")


@on_tuned
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("del numba.core.untyped_passes.WithLifting", "WithLifting"),
        (
            "numba.core.datamodel.models.ArrayModel.get_field_position = lambda *_: 1",
            "lays out an array",
        ),
        (
            "helpers = numba._helperlib.c_helpers\n"
            "import ctypes\n"
            "kind = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)\n"
            "idle = kind(lambda *_: 0)\n"
            "helpers['adapt_ndarray'] = ctypes.cast(idle, ctypes.c_void_p).value",
            "lays out an array",
        ),
    ],
    ids=["a missing name", "other fields in compiled code", "other fields in C"],
)
def test_internals_that_have_changed_give_a_warning_and_the_plain_compiler(change, cause):
    name, _, warning = chosen(before=change)
    assert name == "plain" and cause in warning


def test_ci_runs_on_a_version_that_is_listed_as_tested():
    constraints = (ROOT / "constraints.txt").read_text()
    pinned = dict(re.findall(r"(.*)==(.*)", constraints))
    assert (pinned["numba"], pinned["llvmlite"]) in selection.TESTED_VERSIONS


def test_an_unknown_setting_is_refused(example):
    script = f"import sys, tollwise.cli; sys.argv[1:] = 'assign', r'{example}'; tollwise.cli.main()"
    done = python(script, "fast")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert "TOLLWISE_JIT is 'fast'" in done.stderr


def test_only_the_tuned_compiler_imports_numbas_internals():
    public = r"numba(\.types|\.extending\.\w+|\.core\.(event|cgutils))?"
    tuned = Path(jit.__file__).parent / "tuned"
    names = {
        name
        for file in PACKAGE.rglob("*.py")
        if tuned not in file.parents
        for name in imports_of(file)
        if name.startswith("numba")
    }
    assert names and all(re.fullmatch(public, name) for name in names), names


def test_a_kernels_folder_depends_on_all_that_its_module_imports():
    modules = [module.name for module in pkgutil.walk_packages([str(PACKAGE)], "tollwise.")]
    checked = 0
    for name in modules:
        file = Path(importlib.util.find_spec(name).origin)
        if not re.search(r"^@(allocating_)?kernel$", file.read_text(), re.MULTILINE):
            continue
        importlib.import_module(name)
        found = cache_folders.dependencies(name)
        for imported in imports_of(file):
            module = imported if imported in modules else imported.rpartition(".")[0]
            assert module in found or module not in modules or module.startswith(JIT), name
        checked += 1
    assert checked > 10


@pytest.mark.parametrize("setting", ["plain", "auto"])
def test_an_edit_two_imports_away_is_compiled_and_the_package_is_not_written_to(setting, tmp_path):
    site = tmp_path / "site" / "tollwise"
    shutil.copytree(PACKAGE, site, ignore=shutil.ignore_patterns("__pycache__"))
    (site / "constant.py").write_text("RATE = 2\n")
    (site / "callee.py").write_text(
        f"from {JIT} import subroutine\nfrom tollwise import (\n    constant as c,\n)\n"
        "@subroutine\ndef scaled(x):\n    return c.RATE * x\n"
    )
    (site / "caller.py").write_text(
        f"from {JIT} import kernel\nfrom tollwise.callee import scaled\n"
        "@kernel\ndef call(x) -> int:\n    return scaled(x)\n"
    )
    files = sorted(site.rglob("*"))

    def call():
        script = "from tollwise.caller import call; print(call(10))"
        folders = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "cache")}
        done = python(script, setting, [site.parent], **folders)
        return done.stdout.strip() or done.stderr, "Compiling" in done.stderr

    assert [call(), call()] == [("20", True), ("20", False)]
    (site / "constant.py").write_text("RATE = 3\n")
    assert call() == ("30", True)
    assert sorted(site.rglob("*")) == files
