"""Input that is too large, or that results could not hold, is refused early and for its cause."""

import io
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import samples
from helpers import linear_links, one_pair, refused

import tollwise
from tollwise.core import limits
from tollwise.io.scenario import reader
from tollwise.io.sources import trips

CONTAINERS = samples.containers()
ZONES = 600
RING = linear_links(*((node, node % ZONES + 1, 1, 0) for node in range(1, ZONES + 1)))
FREE = 5e6  # bytes
NO_ROOM = r"would take about 0\.\d+ GB of memory, and only 0\.01 GB of .* is free"


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: FREE)
    monkeypatch.setattr(trips, "_BLOCK_CELLS", 10 * ZONES)


def peak_of_refusal(pattern, *arguments):
    tollwise.build(RING, one_pair(1))  # so that no import is counted
    tracemalloc.start()
    with refused(pattern):
        tollwise.build(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


TEXTS = {
    "long.csv": "origin,destination,trips\n" + "1,2,1\n" * 200_000,
    "matrix.csv": "".join(f",{zone}" for zone in range(ZONES)) + ("\n1" + ",1" * ZONES) * ZONES,
    "trips.tntp": "<END OF METADATA>\nOrigin 1\n" + "2 : 1;\n" * 200_000,
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_that_would_not_fit_is_refused_before_it_is_split(name, write, little_memory):
    path = write("trips.zip", samples.zipped({name: TEXTS[name]}))
    assert peak_of_refusal(NO_ROOM, RING, path) < FREE


def test_a_matrix_is_refused_only_if_its_trips_would_not_fit(write, little_memory):
    dense = write("dense.omx", samples.omx(np.ones((ZONES, ZONES), dtype=np.int8)))
    assert peak_of_refusal("360,000 pairs of zones " + NO_ROOM, RING, dense) < FREE
    sparse = write("sparse.omx", samples.omx(np.eye(ZONES, k=1) * np.arange(ZONES)))
    assert tollwise.build(RING, sparse).periods[0].classes[0].trips.tolist() == list(
        range(1, ZONES)
    )


def test_a_table_is_refused_by_its_stated_size(write, little_memory):
    table = pd.DataFrame({"origin": 1, "destination": 2, "trips": np.ones(120_000)})
    table.to_parquet(file := io.BytesIO())
    for content in (file.getvalue(), samples.database({"trips": table[:30_000]})):
        with refused("rows of 3 cells " + NO_ROOM):
            tollwise.build(RING, write("trips", content))


@pytest.mark.parametrize(
    ("name", "opener"),
    [
        ("trips.omx", "h5py.File"),
        ("roads.parquet", "pyarrow.parquet.ParquetFile"),
        ("roads.dbf", "shapefile.Reader"),
        ("roads.gpkg", "sqlite3.connect"),
        ("roads.xlsx", "python_calamine.CalamineWorkbook"),
        ("one-file.zip", "zipfile.ZipFile"),
    ],
)
@pytest.mark.parametrize("error", [MemoryError(), OSError("memory allocation failed for chunk")])
def test_no_reader_calls_a_lack_of_memory_damage(name, opener, error, write, monkeypatch):
    class Failing:
        def __init__(self, *arguments, **options):
            raise error

        from_filelike = classmethod(__init__)

    samples.ROADS.to_excel(workbook := io.BytesIO())
    files = CONTAINERS | {"trips.omx": samples.omx(np.eye(3)), "roads.xlsx": workbook.getvalue()}
    path = write(name, files[name])
    monkeypatch.setattr(opener, Failing)
    with refused("does not fit in .*memory"):
        tollwise.build(*((RING, path) if "trips" in name else (path, one_pair(1))))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_limit_on_the_address_space_counts():
    script = (
        "import resource; from tollwise.core.resources import free_memory, memory_limit\n"
        "resource.setrlimit(resource.RLIMIT_AS, (2**28, 2**28))\n"
        "print(memory_limit(), 0 < free_memory() < 2**28)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b"268435456 True\n"


def test_links_past_the_limit_are_not_all_split(write, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "links", 10)
    with refused("down to row 61: 60 links is past the limit of 10"):
        tollwise.build(write("a.csv", "from,to,time\n" + "1,2,3\n" * 999), one_pair(1))


def test_a_sheet_of_repeated_cells_is_refused_before_it_is_filled(write):
    cell = '<table:table-cell table:number-columns-repeated="9000" office:value-type="float"/>'
    row = f'<table:table-row table:number-rows-repeated="9000">{cell}</table:table-row>'
    content = {"content.xml": f'<table:table table:name="a">{row}</table:table>'}
    with refused("81,000,000 spreadsheet cells is past the limit"):
        tollwise.build(RING, write("trips.ods", samples.zipped(content)))


def with_text(place, text):
    """Return the arguments of `build` for a problem that has the text in one place."""

    def at(name, usual):
        return text if place == name else usual

    links = {
        "link_id": [at("link id", "a")],
        "from_node": [at("node id", "x")],
        "to_node": ["y"],
        "time": [1],
        "capacity": [1],
        at("column title", "name"): [at("link name", "High Street")],
    }
    matrix = pd.DataFrame([[0, 5]], pd.Index([at("zone id", "x")], dtype=object), ["x", "y"])
    return {
        "network": {
            "links": {title: np.array(cells, dtype=object) for title, cells in links.items()},
            "join": {"from": [at("node id", "x")], "to": ["y"], "note": [at("joined", "-")]},
            "time_unit": at("time unit", "minute"),
        },
        "demand": {"trips": matrix, "name": at("class", "cars"), "drop_unroutable": True},
        "price": {"name": at("price", "toll"), "links": ["x->y"], "max": 1},
        "period": {"name": at("period", "am")},
        "title": at("title", "A study"),
        "currency": at("currency", "$"),
    }


@pytest.mark.parametrize(("text", "cause"), [("a\0b", "a NUL"), ("a\udc80", "lone surrogate")])
@pytest.mark.parametrize(
    "place",
    [
        *("link id", "node id", "link name", "column title", "joined", "zone id", "time unit"),
        *("class", "price", "period", "title", "currency"),
    ],
)
def test_text_that_cannot_be_saved_is_refused(place, text, cause):
    assert tollwise.build(**with_text(None, text)).price_names == ("toll",)
    with refused(f"{cause}.*emove that character"):
        tollwise.build(**with_text(place, text))


def test_text_that_cannot_be_saved_is_refused_in_files_too(write):
    scenario = 'network.links = "a.csv"\n[[demand]]\ntrips = "b.csv"\nname = "a\\u0000"'
    with refused(r"demand\.name cannot be 'a\\x00'"):
        tollwise.load(write("scenario.toml", scenario))
    roads = write("roads.geojson", samples.geojson().replace(b"High", b"\\ud800"))
    with refused("roads.geojson, row 2: name is .*lone surrogate"):
        tollwise.build(roads, one_pair(1))


def count_builds(monkeypatch):
    """Return a list that gains an item whenever a network is built from its tables."""
    builds, build = [], reader.build_network
    monkeypatch.setattr(reader, "build_network", lambda *args: builds.append(1) or build(*args))
    return builds


def test_too_many_prices_are_refused_before_the_later_periods_are_read(monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "prices", ZONES + 1)
    builds = count_builds(monkeypatch)
    price = {"name": "toll", "links": {}, "each": True, "by_period": True, "max": 1}
    periods = [{"name": f"p{n}", "rows": {"power": {"max": 1 + n}}} for n in range(500)]
    with refused("up to period 'p1': 1,200 prices is past the limit"):
        tollwise.build(RING, "no trips are read.csv", price, period=periods)
    assert len(builds) == 2


def test_periods_with_the_same_columns_share_one_network(monkeypatch):
    builds = count_builds(monkeypatch)
    periods = [{"name": f"p{n}", "capacity_factor": 1 + n % 2} for n in range(6)]
    demand = [{"trips": one_pair(9, 1, 3), "period": period["name"]} for period in periods]
    curve = {"links": [2], "time": "free_flow_time * (1 + flow / capacity)"}
    problem = tollwise.build(samples.ROADS, demand, period=periods, curve=curve)
    single, double, third, fourth = (period.network for period in problem.periods[:4])
    assert len(builds) == 1 and third is single and fourth is double
    assert double.free_flow_time is single.free_flow_time
    assert (single.capacity.tolist(), double.capacity.tolist()) == (
        [100, 1, 200, 100],
        [200, 1, 400, 200],
    )
    assert [network.curves[0].columns["capacity"][0] for network in (single, double)] == [150, 300]
