import dataclasses
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pandas as pd
import pytest
from helpers import CITY_OPTIMUM, COMMAND, invoke, run, two_routes
from pytest import approx

import tollwise


def test_demo_as_a_whole_process(tmp_path):
    done = run("demo", cwd=tmp_path)
    assert done.returncode == 0
    assert "Proved within" in done.stdout and "50% short" in done.stdout
    assert (tmp_path / "tollwise-demo" / "report.html").exists()


def test_help_imports_nothing_heavy():
    script = (
        "import sys, tollwise.cli; print({'numba', 'numpy', 'pandas', 'plotly'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_the_public_api_is_what_it_lists():
    assert all(getattr(tollwise, name).__doc__ for name in tollwise.__all__)
    assert not hasattr(tollwise, "Engine")


def test_init_overwrites_nothing(tmp_path):
    assert invoke("init", tmp_path).exit_code == 0
    (tmp_path / "trips.csv").write_text("mine")
    assert invoke("init", tmp_path).exit_code == 2
    assert (tmp_path / "trips.csv").read_text() == "mine"


def test_check(example):
    assert "through_zones = true" in invoke("check", example).stdout
    found = json.loads(invoke("check", example, "--json").stdout)
    assert (found["links"], found["trips"], found["time_unit"], found["warnings"]) == (
        94,
        8340,
        "minute",
        [],
    )


def test_check_shows_a_mistyped_node_and_the_hourly_value_of_time(example, tmp_path):
    shutil.copytree(example.parent, tmp_path, dirs_exist_ok=True)
    with (tmp_path / "links.csv").open("a") as links:
        links.write("95,3,44,1,1,900\n")
    printed = invoke("check", tmp_path / "scenario.toml").stdout
    assert "node 44:" in printed and " 15/h " in printed


def test_fixed_tolls_and_their_lookalikes_are_explained(tmp_path):
    links = (
        "from,to,free_flow_time,capacity,length,toll,seg_distance\n1,2,5,9,3,1,7\n1,2,6,9,4,0,8\n"
    )
    (tmp_path / "links.csv").write_text(links)
    (tmp_path / "trips.csv").write_text("origin,destination,trips\n1,2,10\n")
    plain = (
        '[network]\nlinks = "links.csv"\n[[demand]]\ntrips = "trips.csv"\nvalue_of_time = 1\n'
        '[[price]]\nname = "p"\nlinks = [2]\nmax = 5\n'
    )
    (scenario := tmp_path / "s.toml").write_text(plain)
    assert "fixed tolls" not in invoke("assign", scenario).stdout
    scenario.write_text(plain + '[[fixed_toll]]\ncolumn = "toll"\n')
    assert "which this revenue leaves out" in invoke("assign", scenario).stdout
    checked = invoke("check", scenario)
    assert "Links take length from 'length'" in checked.stderr
    assert "Link ids   1 to 2," in checked.stdout and "fixed tolls are on 1 link" in checked.stdout
    assert " 0 x " not in checked.stdout and "constraint" not in checked.stdout


def test_assign(example, city):
    found = json.loads(
        invoke("assign", example, "--price", "tunnel=3", "--gap", 1e-12, "--json").stdout
    )
    assert (found["format"], found["prices"]) == (1, {"bridge": 0, "tunnel": 3})
    assert found["revenue"] == approx(tollwise.Assignment(city).solve([0, 3]).revenue)
    assert {"travel_time", "trips", "beckmann", "relative_gap", "seconds", "warnings"} <= set(found)
    assert "Beckmann" in invoke("assign", example).stdout


def test_solve_writes_what_it_prints(example, tmp_path):
    found = json.loads(
        invoke(
            "solve",
            example,
            "--method",
            "cyclic",
            "--start",
            "bridge=1",
            "--json",
            "--out",
            tmp_path,
        ).stdout
    )
    assert found == json.loads((tmp_path / "result.json").read_text())
    assert (found["objective"], found["method"], found["status"]) == (
        "revenue",
        "cyclic",
        "converged",
    )
    links, history = (pd.read_csv(tmp_path / name) for name in ("links.csv", "history.csv"))
    assert list(links.columns[:6]) == ["link_id", "from_node", "to_node", "flow", "time", "price"]
    assert links.flow @ links.price == approx(found["value"])
    assert (history["price.bridge"][0], history.solves.iloc[-1]) == (1, found["solves"])
    feature = json.loads((tmp_path / "links.geojson").read_text())["features"][0]
    assert feature["properties"]["flow"] == approx(links.flow[0])
    assert len(feature["geometry"]["coordinates"]) == 2


def test_surface(example, tmp_path):
    found = json.loads(
        invoke(
            "surface", example, "bridge", "tunnel", "--points", 6, "--json", "--out", tmp_path
        ).stdout
    )
    table = pd.read_csv(tmp_path / "surface.csv")
    assert list(table.columns) == ["bridge", "tunnel", "revenue", "allowed"]
    assert table.revenue[8] == approx(found["values"][1][2])


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["assign", "--price", "bridge"], 2, "NAME=VALUE"),
        (["assign", "--price", "brigde=2"], 2, "Did you mean 'bridge'"),
        (["assign", "--price", "bridge=2", "--price", "bridge=3"], 2, "twice"),
        (["assign", "--gap", "0"], 2, "gap must be"),
        (["assign", "--gap", "1e-30"], 3, "stalled"),
        (["solve", "--method", "best"], 2, "no method"),
        (["solve", "--resume"], 2, "--out"),
        (["surface", "bridge", "bridge"], 2, "two different"),
    ],
)
def test_one_message_and_an_exit_status(arguments, status, words, example, city):
    tollwise.Assignment(city).solve()  # or the notice of compiling may be a second message
    done = invoke(arguments[0], example, *arguments[1:], "--json")
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (status, "", 1)
    assert words in done.stderr


def test_a_misspelt_price_is_told_before_compiling(example, tmp_path):
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = run("assign", example, "--price", "brigde=2", env=empty_cache)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_a_missing_file_has_no_traceback(tmp_path):
    done = run("solve", tmp_path / "none.toml")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "no such file" in done.stderr


def test_results_never_overwrite_inputs(example, tmp_path):
    shutil.copytree(example.parent, tmp_path, dirs_exist_ok=True)
    done = invoke("solve", tmp_path / "scenario.toml", "--out", tmp_path)
    assert (done.exit_code, "would overwrite the input links.csv" in done.stderr) == (2, True)
    assert (tmp_path / "links.csv").read_bytes() == (example.parent / "links.csv").read_bytes()
    assert invoke("assign", example, "--out", tmp_path / "links.csv").exit_code == 2


@pytest.mark.parametrize("unread", [["stdout"], ["stderr"], ["stdout", "stderr"]])
def test_a_reader_that_leaves_early_costs_no_result(example, tmp_path, unread):
    reading, writing = os.pipe()
    os.close(reading)
    streams = dict.fromkeys(unread, writing)
    done = subprocess.run([*COMMAND, "solve", example, "--out", tmp_path], **streams)
    os.close(writing)
    assert done.returncode == 0
    assert json.loads((tmp_path / "result.json").read_text())["value"] >= CITY_OPTIMUM
    assert (tmp_path / "report.html").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("command", "redirect", "status", "words"),
    [
        ("solve", ">/dev/full", 2, "standard output (No space left on device)"),
        ("assign", ">&-", 2, "standard output (it is closed)"),
        ("assign", "2>/dev/full", 0, ""),
        ("assign", "2>&-", 0, ""),
        pytest.param("solve", ">/dev/full 2>&1", 2, "", marks=pytest.mark.slow),
        pytest.param("solve", "<&- >&- 2>&-", 2, "", marks=pytest.mark.slow),
    ],
)
def test_a_stream_that_fails_costs_no_result(command, redirect, status, words, example, tmp_path):
    options = {"assign": ["--price", "bridge=999"], "solve": ["--max-solves", "20"]}[command]
    arguments = [*COMMAND, command, example, *options, "--json", "--out", tmp_path]
    done = subprocess.run(
        ["sh", "-c", f'"$@" {redirect}', "sh", *arguments], capture_output=True, text=True
    )
    assert (done.returncode, words in done.stderr) == (status, True)
    saved = json.loads((tmp_path / "result.json").read_text())
    assert (tmp_path / "report.html").exists()
    assert status or json.loads(done.stdout) == saved  # with no warning mixed in


@pytest.mark.skipif(sys.platform != "linux", reason="other systems' file names are always text")
def test_names_that_cannot_be_encoded_cost_no_result(example, tmp_path):
    shutil.copytree(example.parent, tmp_path, dirs_exist_ok=True)
    scenario, folder = tmp_path / "\udcff.toml", tmp_path / "\udcfe"
    scenario.write_text(example.read_text().replace('name = "bridge"', 'name = "橋"'), "utf-8")
    done = run("assign", scenario, "--out", folder, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, "\\u6a4b" in done.stdout) == (0, True)
    assert "\\udcff.toml" in (folder / "report.html").read_text("utf-8")


def test_no_text_stops_the_writers(tmp_path):
    """Reading refuses such names, so they are put into the problem afterwards."""
    name, problem = "a\0b\ud800/c", two_routes()
    (period,) = problem.periods
    prices = (dataclasses.replace(problem.prices[0], name=name),)
    period = period.changed(
        classes=(dataclasses.replace(period.classes[0], name=name),),
        prices=prices,
        network=dataclasses.replace(period.network, zone_ids=(name, "2")),
    )
    problem = problem.changed(periods=(period,), prices=prices)
    solution = tollwise.solve(problem, "local")
    tollwise.save(solution, tmp_path, skims=True, select_link=name)
    escaped = "a\\x00b\\ud800/c"
    assert escaped.encode() in solution.summary().encode()
    assert pd.read_csv(tmp_path / "by_class.csv")["class"].tolist() == [escaped]
    with h5py.File(tmp_path / "skims.omx") as skims:
        assert f"{escaped.replace('/', '_')}_time" in skims["data"]
        assert skims["lookup/zone"][1] == escaped.encode()
