import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import tollwise

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the public data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


@pytest.fixture(scope="session")
def scenario(shared):
    return lambda name: tollwise.load(shared / "problems" / f"{name}.toml")


@pytest.fixture(scope="session")
def tntp(data):
    def build(name, network=None, price=(), **demand):
        folder = data / "tntp" / name
        links, trips = next(folder.glob("*_net*")), next(folder.glob("*_trips*"))
        return tollwise.build(
            {"links": links, **(network or {})}, {"trips": trips, **demand}, price
        )

    return build


@pytest.fixture(scope="session")
def example():
    return Path(tollwise.__file__).parent / "example" / "scenario.toml"


@pytest.fixture(scope="session")
def city(example):
    return tollwise.load(example)
