import os
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import tollwise

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run side by side already

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

PROBLEMS = Path(__file__).resolve().parents[1] / "problems"


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow tests, as CI does")


def pytest_runtest_setup(item):
    if "slow" in item.keywords and not (item.config.getoption("slow") or os.environ.get("CI")):
        pytest.skip(f"{item.originalname} is slow: add --slow to run it")


@pytest.fixture(scope="session")
def data():
    """The folder of public data, or a part of it. CI must have all of it, if it has any."""

    def find(*parts):
        if not (folder := os.environ.get("TOLLWISE_DATA")):
            pytest.skip("needs public data: set TOLLWISE_DATA, as docs/public-data.md says")
        if not (path := Path(folder, *parts).absolute()).exists():
            missing = pytest.fail if os.environ.get("CI") else pytest.skip
            missing(f"needs {'/'.join(parts)} in TOLLWISE_DATA: see docs/public-data.md")
        return path

    return find


@pytest.fixture(scope="session")
def scenario(data):
    def load(name):
        path = PROBLEMS / f"{name}.toml"
        for file in re.findall(r'"\$TOLLWISE_DATA/(.*)"', path.read_text()):
            data(file)
        return tollwise.load(path)

    return load


@pytest.fixture(scope="session")
def tntp(data):
    def build(name, network=None, price=(), **demand):
        folder = data("tntp", name)
        links, trips = max(folder.glob("*_net*")), max(folder.glob("*_trips*"))
        return tollwise.build(
            {"links": links, **(network or {})}, {"trips": trips, **demand}, price
        )

    return build


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def example():
    return Path(tollwise.__file__).parent / "example" / "scenario.toml"


@pytest.fixture(scope="session")
def city(example):
    return tollwise.load(example)
