"""A folder holds one run's results, whatever happens while they are saved."""

import errno
import itertools
import json
import os
import shutil
import signal
import threading

import pytest
from helpers import invoke, linear_links, one_pair, refused, two_routes

import tollwise
from tollwise.publish import saving
from tollwise.publish.folder import ResultFolder

USERS_FILES = {"notes.txt": b"mine", "checkpoint.json": b"{}", "skims.1.omx": b"older"}
EARLIER = dict.fromkeys(["result.json", "report.html", "links.csv", "skims.omx"], b"earlier")
NEW = dict.fromkeys(["result.json", "report.html", "links.csv", "targets.csv"], b"new")
BEFORE = USERS_FILES | EARLIER
AFTER = USERS_FILES | NEW | {"skims.2.omx": b"earlier"}


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def filled(path):
    path.mkdir()
    for name, content in BEFORE.items():
        (path / name).write_bytes(content)
    return ResultFolder(path, saving.RESULT_FILES, lambda _: None)


def before_each_change(patch, action):
    """Call `action` with the arguments of each system call that changes a folder."""

    def watched(call):
        return lambda *arguments, **options: (action(*arguments), call(*arguments, **options))[1]

    for name in ("replace", "rename", "unlink", "mkdir", "rmdir", "fsync"):
        patch.setattr(os, name, watched(getattr(os, name)))


@pytest.fixture
def press_ctrl_c():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, earlier)


def test_the_next_run_mends_a_folder_after_a_kill_at_any_step(tmp_path, monkeypatch):
    folder, copies, copying = filled(tmp_path / "out"), [], threading.Lock()

    def copy_folder(*_):  # a copy is what a kill at this moment would leave
        if copying.acquire(blocking=False):
            copies.append(shutil.copytree(folder.path, tmp_path / str(len(copies))))
            copying.release()

    with monkeypatch.context() as patch:
        before_each_change(patch, copy_folder)
        folder.replace(NEW)
    assert contents(folder.path) == AFTER
    mended = []
    for copy in copies:
        left = {name: content for name, content in contents(copy).items() if name in EARLIER | NEW}
        assert len(set(left.values())) <= 1
        assert "result.json" not in left or left in (EARLIER, NEW)
        ResultFolder(copy, saving.RESULT_FILES, lambda _: None).prepare([])
        mended.append(contents(copy))
    undone = mended.count(BEFORE)
    assert 0 < undone < len(mended)
    assert mended == [BEFORE] * undone + [AFTER] * (len(mended) - undone)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_at_any_step_leaves_one_whole_result(error, tmp_path, monkeypatch):
    for step in itertools.count():
        folder, calls = filled(tmp_path / str(step)), itertools.count()

        def fail_once(*_, calls=calls, step=step):
            if next(calls) == step:
                raise error

        with monkeypatch.context() as patch:
            before_each_change(patch, fail_once)
            try:
                folder.replace(NEW)
                expected = [NEW]
            except (tollwise.InputError, KeyboardInterrupt):
                expected = [EARLIER, NEW]
        found = contents(folder.path)
        assert {name: found[name] for name in found if name in EARLIER | NEW} in expected
        folder.prepare([])
        assert contents(folder.path) in (BEFORE, AFTER)
        if next(calls) <= step:
            break
    assert step > len(EARLIER) + 2 * len(NEW)


@pytest.mark.parametrize("name", EARLIER)
def test_a_file_that_is_open_in_another_program_is_named(name, tmp_path, monkeypatch):
    folder = filled(tmp_path / "out")

    def refuse_as_windows_does(*paths):
        if folder.path / name in paths:
            raise PermissionError(errno.EACCES, "The file is being used by another process")

    before_each_change(monkeypatch, refuse_as_windows_does)
    with refused(f"cannot write .*out.{name} .*another process"):
        folder.replace(NEW)
    assert contents(folder.path) == BEFORE


def test_a_subfolder_with_the_name_of_a_table_is_left_alone(tmp_path):
    folder = filled(tmp_path / "out")
    (folder.path / "targets.csv" / "mine").mkdir(parents=True)
    with refused("cannot write .*targets.csv"):
        folder.replace(NEW)
    assert contents(folder.path) == BEFORE | {"targets.csv": False}
    assert (folder.path / "targets.csv" / "mine").is_dir()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no lock on a folder")
def test_runs_that_save_at_once_do_not_mix(tmp_path):
    folder = filled(tmp_path / "out")

    def save_often(content):
        for _ in range(10):
            ResultFolder(folder.path, saving.RESULT_FILES, lambda _: None).replace(
                dict.fromkeys(NEW, content)
            )

    runs = [threading.Thread(target=save_often, args=[bytes([run])]) for run in range(3)]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    found = contents(folder.path)
    assert found.keys() == AFTER.keys() and len({found[name] for name in NEW}) == 1


@pytest.fixture
def solution(tmp_path):
    """A solution at a toll of 15. The folder holds the results and skims of a toll of 2."""
    tollwise.save(tollwise.Assignment(two_routes()).solve([2]), tmp_path, skims=True)
    return tollwise.solve(two_routes())


def assert_holds(folder, solution):
    assert json.loads((folder / "result.json").read_text())["prices"] == solution.prices
    assert "This price earns 7,500" in (folder / "report.html").read_text()
    assert [path.name for path in folder.glob("*.omx")] == ["skims.1.omx"]


@pytest.mark.parametrize("stage", ["_data_files", "explore", "_report"])
def test_one_ctrl_c_costs_at_most_the_charts(stage, solution, tmp_path, monkeypatch, press_ctrl_c):
    work = getattr(saving, stage)
    monkeypatch.setattr(saving, stage, lambda *given: (press_ctrl_c(), work(*given))[1])
    with pytest.raises(KeyboardInterrupt):
        tollwise.save(solution, tmp_path)
    assert_holds(tmp_path, solution)
    has_charts = "If a price is set wrong" in (tmp_path / "report.html").read_text()
    assert has_charts == (stage == "_report")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_two_ctrl_c_leave_the_earlier_results(solution, tmp_path, monkeypatch, press_ctrl_c):
    earlier = contents(tmp_path)
    monkeypatch.setattr(saving, "_data_files", lambda *_: (press_ctrl_c(), press_ctrl_c()))
    with pytest.raises(KeyboardInterrupt):
        tollwise.save(solution, tmp_path)
    assert contents(tmp_path) == earlier


def test_no_ctrl_c_stops_the_swap(solution, tmp_path, monkeypatch, press_ctrl_c):
    replace = os.replace
    tollwise.figures(solution), solution.links  # so that no kernel is compiled and cached below
    monkeypatch.setattr(os, "replace", lambda *paths: (press_ctrl_c(), replace(*paths)))
    with pytest.raises(KeyboardInterrupt):
        tollwise.save(solution, tmp_path)
    assert_holds(tmp_path, solution)


def test_a_report_that_fails_leaves_the_earlier_results(solution, tmp_path, monkeypatch):
    earlier = contents(tmp_path)
    monkeypatch.setattr(saving, "_report", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        tollwise.save(solution, tmp_path)
    assert contents(tmp_path) == earlier


def test_each_kind_of_result_sets_the_others_aside(example, tmp_path):
    commands = [
        ["assign", example, "--price", "bridge=2", "--skims", "--select-link", "bridge"],
        ["surface", example, "bridge", "--points", 3],
        ["risk", example, "--price", "bridge=2", "--vary", "demand=0.1", "--draws", 8],
        ["assign", example, "--price", "bridge=2"],
    ]
    for step, command in enumerate(commands):
        kept = contents(tmp_path / "shared") if step else {}
        for folder in ("shared", str(step)):
            assert invoke(*command, "--out", tmp_path / folder).exit_code == 0
        found, alone = contents(tmp_path / "shared"), contents(tmp_path / str(step))
        assert {name for name in found if ".1." not in name} == alone.keys()
        assert all(found[name.replace(".", ".1.")] == kept[name] for name in kept.keys() - found)


def test_skims_of_another_problem_with_the_same_flows_are_set_aside(tmp_path):
    """The value of time changes the skim of cost, and no figure of any link."""
    toll = {"name": "toll", "links": [1], "max": 9}
    for value_of_time in (1, 2):
        demand = {"trips": one_pair(10), "value_of_time": value_of_time}
        problem = tollwise.build(linear_links((1, 2, 10, 0.01)), demand, toll)
        tollwise.save(tollwise.Assignment(problem).solve([2]), tmp_path, skims=value_of_time == 1)
    assert [path.name for path in tmp_path.glob("*.omx")] == ["skims.1.omx"]
