"""What each release wrote, and a program written against it, must keep working.

The files are in `stored`, in a folder for each release. They were written by that release, so a
failure here is never mended by writing them again.
"""

import dataclasses
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import CITY_OPTIMUM, some_slow, two_routes
from pytest import approx

import tollwise

STORED = Path(__file__).parent / "stored"
FIRST, SECOND = STORED / "0.1.0", STORED / "0.2.0"
PROBLEMS = runpy.run_path(str(SECOND / "problems.py"))
FINGERPRINTS = json.loads((SECOND / "fingerprints.json").read_text())

# The best value of each problem that has a checkpoint of 0.2.0, and the relative tolerance.
BEST_VALUES = {
    # Release 0.2.0 found these three in uninterrupted runs, and proved them to 0.1% or better.
    "corridor": (4505.0333, 1e-6),
    "travel time": (48_134.830, 1e-6),
    "prices by period": (24_031.394, 1e-6),
    # This is the best of all 37 x 37 allowed steps that meets the targets.
    "targets and steps": (4488.7215, 1e-6),
    # With a toll t, pair k puts 5 (k + 10 - t) trips on its priced road.
    "many prices": (sum(1.25 * (k + 10) ** 2 for k in range(1, 26)), 1e-6),
    "large network": (1.25 * (20 + 10) ** 2, 1e-6),
    # All 100 trips of pair k pay any toll below k. The search stays a small margin short of that.
    "fixed times": (100 * (1 + 2 + 3 + 4), 1e-3),
}


def with_field(record, value=None, **options):
    """The record as it would be if its class had one more field."""
    fields = [("added_later", object, dataclasses.field(**options))]
    later = dataclasses.make_dataclass(
        "Later", fields, bases=(type(record),), frozen=True, eq=False
    )
    values = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return later(**values, **({} if value is None else {"added_later": value}))


def with_fields_everywhere(problem):
    (period,) = problem.periods
    period = period.changed(
        network=with_field(period.network, default=None),
        classes=tuple(with_field(travellers, default=0.0) for travellers in period.classes),
    )
    return with_field(
        problem.changed(
            periods=(with_field(period, default=1),),
            prices=tuple(with_field(price, default_factory=dict) for price in problem.prices),
            price_set=with_field(problem.price_set, default=False),
        ),
        default=(),
    )


@pytest.mark.parametrize("stage", ["search", "proof"])
def test_a_released_checkpoint_resumes_after_fields_are_added(stage, city, tmp_path):
    path = shutil.copy(FIRST / f"city-{stage}-1.json", tmp_path / "checkpoint.json")
    earlier = json.loads(path.read_text())
    assert ("proof" in earlier["state"]) == (stage == "proof")
    solution = tollwise.solve(
        with_fields_everywhere(city), prove=1e-4, checkpoint=path, resume=True
    )
    assert (solution.status, solution.value) == ("proved", approx(CITY_OPTIMUM, rel=1e-5))
    kept = solution.history.value[: len(earlier["history"])].tolist()
    assert kept == [row["value"] for row in earlier["history"]]


def test_a_released_checkpoint_of_tables_in_memory_resumes(tmp_path):
    path = shutil.copy(FIRST / "checkpoint-1.json", tmp_path / "checkpoint.json")
    solution = tollwise.solve(two_routes(), prove=1e-4, checkpoint=path, resume=True)
    assert (solution.status, solution.value) == ("proved", approx(7500))


def test_a_new_field_counts_once_it_is_set(city):
    values = [None, 0.5, np.ones(3), np.zeros(3), {"cars": 2}]
    networks = [with_field(city.network, value, default=None) for value in values]
    periods = [city.periods[0].changed(network=network) for network in networks]
    prints = [city.changed(periods=(period,)).fingerprint() for period in periods]
    assert prints[0] == city.fingerprint() and len(set(prints)) == len(values)
    assert with_field(city, 1, default=0).fingerprint() != city.fingerprint()


@pytest.mark.parametrize("name", some_slow(PROBLEMS["CHECKPOINTS"], "auto-many-prices"))
def test_a_checkpoint_of_each_stage_resumes(name, tmp_path):
    problem_name, _, options = PROBLEMS["CHECKPOINTS"][name]
    problem = PROBLEMS["make"](problem_name, tmp_path)
    path = shutil.copy(SECOND / "checkpoints" / f"{name}.json", tmp_path / "checkpoint.json")
    earlier = json.loads(path.read_text())
    solution = tollwise.solve(problem, threads=1, checkpoint=path, resume=True, **options)

    value, tolerance = BEST_VALUES[problem_name]
    assert solution.status == ("proved" if "prove" in options else "converged")
    assert solution.value == approx(value, rel=tolerance)
    assert solution.solves > earlier["solves"]
    kept = solution.history.head(len(earlier["history"]))
    assert kept.solves.tolist() == [row["solves"] for row in earlier["history"]]
    assert kept.value.tolist() == [row["value"] for row in earlier["history"]]
    prices = kept[[f"price.{price}" for price in problem.price_names]]
    assert prices.to_numpy().tolist() == [row["prices"] for row in earlier["history"]]


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_fingerprint_is_the_one_that_the_release_gave(name, tmp_path):
    assert PROBLEMS["make"](name, tmp_path).fingerprint() == FINGERPRINTS[name]


def leaves(content, place=()):
    if isinstance(content, dict | list):
        for key in content if isinstance(content, dict) else range(len(content)):
            yield from leaves(content[key], (*place, key))
    else:
        yield place, content


@pytest.mark.parametrize(
    "release", some_slow([FIRST, SECOND], SECOND), ids=lambda folder: folder.name
)
def test_a_program_written_against_the_release_finds_the_same(release, tmp_path):
    """Each value must be at the same place, so a list of columns may only grow at its end."""
    printed = subprocess.check_output([sys.executable, release / "program.py", tmp_path], text=True)
    found = dict(leaves(json.loads(printed)))
    expected = dict(leaves(json.loads((release / "program.json").read_text())))
    # The second program prints totals of up to a million, which are only as exact as the gap.
    tolerance = {"abs": 1e-4} if release == FIRST else {"abs": 1e-4, "rel": 1e-6, "nan_ok": True}
    for place, value in expected.items():
        assert found[place] == (approx(value, **tolerance) if type(value) is float else value), (
            place
        )
