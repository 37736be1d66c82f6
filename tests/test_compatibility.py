"""What release 0.1.0 wrote, and a program written against it. The files are in `stored`."""

import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import CITY_OPTIMUM, two_routes
from pytest import approx

import tollwise

STORED = Path(__file__).parent / "stored"


def with_field(record, value=None, **options):
    """The record as it would be if its class had one more field."""
    fields = [("added_later", object, dataclasses.field(**options))]
    later = dataclasses.make_dataclass(
        "Later", fields, bases=(type(record),), frozen=True, eq=False
    )
    values = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return later(**values, **({} if value is None else {"added_later": value}))


def with_fields_everywhere(problem):
    return with_field(
        problem.changed(
            network=with_field(problem.network, default=None),
            classes=tuple(with_field(travellers, default=0.0) for travellers in problem.classes),
            prices=tuple(with_field(price, default_factory=dict) for price in problem.prices),
            price_set=with_field(problem.price_set, default=False),
        ),
        default=(),
    )


@pytest.mark.parametrize("stage", ["search", "proof"])
def test_a_released_checkpoint_resumes_after_fields_are_added(stage, city, tmp_path):
    path = shutil.copy(STORED / f"city-{stage}-1.json", tmp_path / "checkpoint.json")
    earlier = json.loads(path.read_text())
    assert ("proof" in earlier["state"]) == (stage == "proof")
    solution = tollwise.solve(
        with_fields_everywhere(city), prove=1e-4, checkpoint=path, resume=True
    )
    assert (solution.status, solution.value) == ("proved", approx(CITY_OPTIMUM, rel=1e-5))
    kept = solution.history.value[: len(earlier["history"])].tolist()
    assert kept == [row["value"] for row in earlier["history"]]


def test_a_released_checkpoint_of_tables_in_memory_resumes(tmp_path):
    path = shutil.copy(STORED / "checkpoint-1.json", tmp_path / "checkpoint.json")
    solution = tollwise.solve(two_routes(), prove=1e-4, checkpoint=path, resume=True)
    assert (solution.status, solution.value) == ("proved", approx(7500))


def test_a_new_field_counts_once_it_is_set(city):
    values = [None, 0.5, np.ones(3), np.zeros(3), {"cars": 2}]
    networks = [with_field(city.network, value, default=None) for value in values]
    prints = [city.changed(network=network).fingerprint() for network in networks]
    assert prints[0] == city.fingerprint() and len(set(prints)) == len(values)
    assert with_field(city, 1, default=0).fingerprint() != city.fingerprint()


def leaves(content, place=()):
    if isinstance(content, dict | list):
        for key in content if isinstance(content, dict) else range(len(content)):
            yield from leaves(content[key], (*place, key))
    else:
        yield place, content


def test_a_program_written_against_the_release_finds_the_same(tmp_path):
    printed = subprocess.check_output([sys.executable, STORED / "program.py", tmp_path], text=True)
    found = dict(leaves(json.loads(printed)))
    expected = dict(leaves(json.loads((STORED / "program.json").read_text())))
    for place, value in expected.items():
        assert found[place] == (approx(value, abs=1e-4) if type(value) is float else value), place
