"""Ctrl-C gives KeyboardInterrupt wherever it lands: in a kernel, or as one is compiled or loaded.

The failures that these tests look for end the process, so each script runs in a new one.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import random_problem

import tollwise
from tollwise.assignment import jit
from tollwise.assignment.route.kernels.state import Routes

SPREAD = {"value_of_time": {"mean": 1.0, "sigma": 0.6}}

# A shell's background job ignores Ctrl-C, and its children inherit that.
START = """
import signal, sys, threading, time
import numpy as np, tollwise
from helpers import random_problem
signal.signal(signal.SIGINT, signal.default_int_handler)
"""


def assert_ends_well(script, **environment):
    environment = os.environ | environment | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-X", "faulthandler", "-c", START + script + "\nprint('done')"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout) == (0, "done\n"), done.stderr
    assert "Exception ignored" not in done.stderr


# Another thread can run only when a kernel releases the GIL, so most presses land in a kernel.
WHILE_SOLVING = """
assignment = tollwise.Assignment(random_problem(0, [{settings}], nodes=40), 1)
expected = assignment.solve([1, 2]).link_flow
rng = np.random.default_rng(0)
for _ in range(100):
    press = threading.Timer(rng.uniform(0.001, 0.02), signal.raise_signal, [signal.SIGINT])
    try:
        press.start()
        for _ in range(100_000):
            assignment.solve(rng.uniform(0, 5, 2))
        raise AssertionError("Ctrl-C was lost")
    except KeyboardInterrupt:
        press.join()
    assert np.allclose(assignment.solve([1, 2]).link_flow, expected, atol=0.1)
"""


@pytest.mark.parametrize("settings", [{}, SPREAD], ids=["by origin", "by route"])
def test_ctrl_c_in_a_kernel_leaves_the_assignment_usable(settings):
    assert_ends_well(WHILE_SOLVING.format(settings=settings))


# LLVM calls this function of llvmlite's, through ctypes, for each kernel's machine code.
WHILE_LOADING = """
def press_in_callback(frame, event, _):
    if event == "call" and frame.f_code.co_name == "_raw_object_cache_getbuffer":
        sys.setprofile(None)
        signal.raise_signal(signal.SIGINT)

problem, presses = random_problem(0), 0
while presses < 5:
    sys.setprofile(press_in_callback)
    try:
        tollwise.Assignment(problem, 1).solve([1, 2])
        break
    except KeyboardInterrupt:
        presses += 1
sys.setprofile(None)
assert presses >= 3, presses
assert tollwise.Assignment(problem, 1).solve([1, 2]).relative_gap < 1e-8
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""


def test_ctrl_c_while_kernels_are_loaded():
    tollwise.Assignment(random_problem(0), 1).solve([1, 2])  # so that they are in the cache
    assert_ends_well(WHILE_LOADING)


WHILE_COMPILING = """
from numba.core import event
from {module} import Routes, retime

class Press(event.Listener):
    left = 1
    def on_start(self, _):
        if self.left:
            self.left = 0
            signal.raise_signal(signal.SIGINT)
    def on_end(self, _):
        pass

routes = Routes(np.array([[0, 0, 2, 0, 0, 0]]), np.zeros((1, 6)), np.zeros(2, np.uint32))
given = routes, np.arange(2), np.zeros(1, np.int64), np.ones((1, 1)), 0, 1
with event.install_listener("numba:run_pass", Press()):
    with event.install_recorder("numba:compile") as compiled:
        try:
            retime(*given)
            raise AssertionError("Ctrl-C was lost")
        except KeyboardInterrupt:
            pass
names = [seen.data["dispatcher"].py_func.__name__ for _, seen in compiled.buffer]
assert "goes_before" not in names, "it did not stop before the kernel's subroutines"
retime(*given)
assert routes.values[0, 1] == 2.0
"""


def test_ctrl_c_while_a_kernel_is_compiled(tmp_path):
    from tollwise.assignment.route.kernels.store import retime

    script = WHILE_COMPILING.format(module=retime.__module__)
    assert_ends_well(script, NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.parametrize("decorator", [jit.kernel, jit.allocating_kernel])
@pytest.mark.parametrize("result", [np.ndarray, Routes, tuple[np.ndarray, int], "unstated"])
def test_a_kernel_may_return_only_numbers(decorator, result):
    def function():
        pass

    function.__annotations__ = {} if result == "unstated" else {"return": result}
    with pytest.raises(TypeError, match="may return only numbers"):
        decorator(function)


def test_every_kernel_passes_that_check_and_returns_what_it_says():
    compilers = Path(jit.__file__).parent
    for file in Path(tollwise.__file__).parent.rglob("*.py"):
        decorates = re.search(r"njit|numba\.jit|from numba", file.read_text())
        assert compilers in file.parents or not decorates, file

    for settings in ({}, SPREAD):
        tollwise.Assignment(random_problem(0, [settings]), 1).solve([1, 2]).gradient()
    results = [
        signature.return_type
        for name, module in list(sys.modules.items())
        if name.startswith("tollwise.")
        for function in vars(module).values()
        if getattr(function, "targetoptions", {}).get("nogil")
        for signature in function.nopython_signatures
    ]
    assert len(results) > 20
    for result in results:
        for part in getattr(result, "types", [result]):
            assert re.fullmatch(r"none|bool|u?int\d+|float64", str(part)), result
        assert not hasattr(result, "instance_class"), result  # as a named tuple has


@pytest.mark.parametrize("presses", [1, 2, 3])
def test_ctrl_c_again_while_the_solver_resets_leaves_it_usable(presses, monkeypatch):
    problem = random_problem(0)
    expected = tollwise.Assignment(problem, 1).solve([1, 2]).link_flow
    assignment = tollwise.Assignment(problem, 1)
    assignment.solve([3, 0])
    solver = assignment._model.solver

    def press(*_, **__):
        solver.state.traffic.flow[:] *= 0.5  # as if half way through a step
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(solver, "_solve_rows", press)
        patch.setattr(solver, "_make_pool", press)  # this is called part of the way through a reset
        for _ in range(presses):
            with pytest.raises(KeyboardInterrupt):
                assignment.solve([1, 2])
            assert solver.prices is None
    assert np.array_equal(assignment.solve([1, 2]).link_flow, expected)
