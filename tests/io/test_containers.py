"""Archives, GIS files and databases."""

import gzip
import json
import re
import sys
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import samples
from helpers import codes, message, one_pair, refused
from pytest import approx
from samples import LINES, ROADS, omx, zipped

import tollwise
from tollwise.core.limits import LIMITS
from tollwise.io.sources import paths

CONTAINERS = samples.containers()


def ends(network):
    return [
        (network.node_ids[tail], network.node_ids[head])
        for tail, head in zip(network.tail, network.head, strict=True)
    ]


@pytest.mark.parametrize("name", CONTAINERS)
def test_each_container_gives_the_same_network(name, write):
    problem = tollwise.build(write(name, CONTAINERS[name]), one_pair(30, 1, 3))
    network = problem.network
    assert (codes(problem), network.link_ids) == ([], ("1", "2", "3", "1"))
    assert ends(network) == [("1", "2"), ("2", "3"), ("3", "1"), ("2", "1")]
    assert network.free_flow_time.tolist() == [4.5, 3, 9, 6]
    assert network.find_links({"name": "Pont-l'Évêque"}) == [0, 3]
    if name != "roads.dbf":
        lines = [[*map(tuple, network.geometry.line(link))] for link in range(4)]
        assert lines == [LINES[0], LINES[1], LINES[2][::-1], LINES[0][::-1]]
        assert network.coordinates.tolist() == [[0, 0], [10, 0], [10, 10]]
    plain = "csv" in name or name in ("one-file.zip", "roads.dbf")
    assert network.crs == (
        None if plain else samples.PROJECTION if "shape" in name else "EPSG:2236"
    )


def test_shapefiles_in_a_folder_and_the_results_geometry(write, tmp_path):
    for name, content in samples.esri().items():
        write(name, content)
    for name, content in samples.esri(samples.NODES, samples.POINTS).items():
        write(name.replace("roads", "NODES").upper(), content)
    files = {"links": tmp_path / "roads.shp", "nodes": tmp_path / "NODES.SHP"}
    problem = tollwise.build(files, one_pair(30, 1, 3))
    assert problem.network.through.tolist() == [False, True, False]
    tollwise.save(tollwise.Assignment(problem).solve(), tmp_path / "out")
    drawn = json.loads((tmp_path / "out" / "links.geojson").read_text())
    assert drawn["crs"]["properties"]["name"] == samples.PROJECTION
    assert drawn["features"][3]["geometry"]["coordinates"] == [[10, 0], [5, 1], [0, 0]]
    (tmp_path / "roads.dbf").unlink()
    with refused(r"the \.dbf file, is not beside it"):
        tollwise.build(files, one_pair(30, 1, 3))


def test_lines_in_another_system_than_the_nodes_place_the_nodes(write):
    nodes = {"node_id": [1, 2, 3], "x": [-80.1, -80.0, -80.0], "y": [26.0, 26.0, 26.1]}
    links = write("roads.geojson", CONTAINERS["roads.geojson"])
    network = tollwise.build({"links": links, "nodes": nodes}, one_pair(1)).network
    assert (network.coordinates.max(), network.crs) == (10, "EPSG:2236")


def test_an_aequilibrae_project(write):
    path = write("project.zip", CONTAINERS["project.zip"])
    assert tollwise.Assignment(tollwise.build(path, path)).solve().trips == 50
    assert (
        tollwise.build(path, {"trips": path, "matrix": "skims"}).periods[0].classes[0].trips.sum()
        == 16.5
    )
    trucks = {"trips": one_pair(5, 1, 2), "name": "trucks"}
    assert tollwise.build(path, [trucks, {"trips": path, "name": "cars"}]).periods[0].classes[
        0
    ].banned.tolist() == [False, True, True, False]
    path = write("more.zip", zipped(samples.project(turn_restrictions={"via": [2]})))
    assert "turn_restrictions" in message(tollwise.build(path, path), "input_ignored")


def test_a_database_with_two_layers_or_open_elsewhere(write):
    path = write("roads.gpkg", samples.database({"am": ROADS, "pm": ROADS.assign(capacity=7)}))
    with refused("'am'.*'pm'.*sheet ="):
        tollwise.build(path, one_pair(1))
    assert tollwise.build({"links": path, "layer": "pm"}, one_pair(1)).network.capacity[0] == 7
    with refused("no sheet or table is named 'md'"):
        tollwise.build({"links": path, "layer": "md"}, one_pair(1))
    write("roads.gpkg-wal", "changes")
    with refused("open in another program"):
        tollwise.build(path, one_pair(1))


def test_a_gmns_folder_in_an_archive_and_one_file_of_it(write):
    files = {
        "model/link.csv": "from_node_id,to_node_id,length,free_speed,capacity\n8,9,5,60,1e9\n",
        "model/node.csv.gz": gzip.compress(b"node_id,zone_id\n8,1\n9,2\n"),
        "model/config.csv": "long_length,speed\nkm,km/h\n",
        "model/demand.csv": "o_zone_id,d_zone_id,volume\n1,2,10\n",
        "model/evening.csv": "o_zone_id,d_zone_id,volume\n1,2,30\n",
    }
    path = write("model.zip", zipped(files))
    for trips, time in ((path, 50), (path / "model" / "evening.csv", 150)):
        flows = tollwise.Assignment(tollwise.build(path, trips)).solve()
        assert (flows.travel_time, codes(flows)) == (approx(time), [])
    with refused("no such file in the archive. Did you mean 'model/evening.csv'"):
        tollwise.build(path, path / "model" / "evenings.csv")
    with refused(r'Name a file in it, as in "two.zip/a.csv"'):
        tollwise.build(write("two.zip", zipped({"a.csv": "", "b.csv": ""})), path)


def test_what_unpacks_past_the_limit_is_refused_before_it_fills_memory(write, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 2**25)
    monkeypatch.setattr(paths, "_KEPT_UNCOUNTED", 2**21)
    archive = zipped({"links.csv": bytes(2**26)})
    lying = archive.replace((2**26).to_bytes(4, "little"), (99).to_bytes(4, "little"))
    bombs = {
        "a.gz": (gzip.compress(bytes(2**20)) * 64, "past the limit"),
        "b.zip": (archive, "past the limit"),
        "c.zip": (lying, "cannot be unpacked"),
        "d.zip": (zipped({"links.csv.gz": gzip.compress(bytes(2**26))}), "past the limit"),
        "e.zip": (zipped({"links.csv": bytes(2**24)}, zipfile.ZIP_BZIP2), "Unzip it first"),
    }
    for name, (content, pattern) in bombs.items():
        path = write(name, content)
        tracemalloc.start()
        with refused(pattern):
            tollwise.build(path, one_pair(1))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2**23, name
    padded = gzip.compress(CONTAINERS["roads.csv"] + b"\n" * 3_000_000)
    assert len(tollwise.build(write("large.gz", padded), one_pair(1)).network.tail) == 4


def test_parquet_past_the_limit_or_without_its_extra(write, monkeypatch):
    path = write("roads.parquet", CONTAINERS["roads.parquet"])
    monkeypatch.setitem(LIMITS, "table cells", 20)
    with refused("past the limit"):
        tollwise.build(path, one_pair(1))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with refused(r'pip install "\.\[parquet\]"'):
        tollwise.load(
            write("scenario.toml", "network.links = 'roads.parquet'\n[[demand]]\ntrips = 'x'")
        )


@pytest.mark.parametrize(
    ("name", "content", "pattern"),
    [
        ("base.211", "c Emme\nt nodes init\na* 1 0 0\n", "Emme.*shapefile"),
        ("base.nwp", zipped({"base.211": "t nodes"}), "Emme"),
        ("model.net", "$VISION\n$VERSION:VERSNR\n".encode("utf-16"), "Visum.*CSV"),
        ("model.ver", b"\1\0\2\3" * 30, "Visum"),
        (
            "network.xml.gz",
            gzip.compress(b'<?xml version="1.0"?>\n<network>', mtime=0),
            "MATSim.*CSV",
        ),
        ("highway.net", b"NET PGM=NETWORK (v.07/10/2019)\0\1", "Cube.*DBF"),
        ("roads.dbd", b"\7\0\0\1" * 30, "TransCAD.*shapefiles"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, content, pattern, write):
    with refused(pattern):
        tollwise.build(write(name, content), one_pair(1))


def test_omx_with_a_lookup_for_each_side(write):
    lookups = {"from": ([1, 2], 0), "to": ([3, 1, 2], 1)}
    path = write("a.omx", omx([[5.0, 0, 0], [0, 7, 0]], **lookups))
    pairs = tollwise.Assignment(tollwise.build(ROADS, path)).solve().pairs
    assert pairs[["origin", "destination", "trips"]].to_numpy().tolist() == [
        ["1", "3", 5],
        ["2", "1", 7],
    ]
    path = write("b.omx", omx([[5.0, 0, 0], [0, 7, 0]], **lookups, districts=([9, 9, 8], 1)))
    with refused("one for each side"):
        tollwise.build(ROADS, {"trips": path, "lookup": "from"})
    assert (
        tollwise.build(ROADS, {"trips": path, "lookup": ["from", "to"]})
        .periods[0]
        .classes[0]
        .trips.sum()
        == 12
    )
    with refused("no lookup labels the matrix's 3 columns"):
        tollwise.build(ROADS, write("c.omx", omx(np.ones((2, 3)), zone=[1, 2])))


def test_a_spreadsheet_s_faults_matter_only_where_they_are_read(tmp_path):
    ROADS.to_excel(path := tmp_path / "roads.xlsx", index=False, engine="openpyxl")
    book = openpyxl.load_workbook(path)
    book.active["H2"], book.active["G3"] = "#N/A", "1,500"
    book.save(path)
    problem = tollwise.build(path, one_pair(1))
    assert "'1,500' is read as 1500" in message(problem, "decimal_assumed")
    network = tollwise.build({"links": path, "decimal": ","}, one_pair(1)).network
    assert (network.capacity[1], network.free_flow_time[0]) == (1.5, 4.5)
    with refused("cell H2 holds a formula's error"):
        tollwise.build(path, one_pair(1), [{"name": "toll", "links": {"name": "x"}, "max": 1}])
    book.active.merge_cells("E2:F2")
    book.save(path)
    with refused("cell F2 is merged"):
        tollwise.build(path, one_pair(1))


def test_an_error_in_an_opendocument_sheet(write):
    def cells(*values):
        kinds = {
            str: 'office:value-type="string"><text:p>{}</text:p>',
            int: 'office:value-type="float" office:value="{}">',
        }
        error = 'office:value-type="string" office:string-value="" calcext:value-type="error">'
        row = "".join(
            f"<table:table-cell {kinds.get(type(value), error).format(value)}</table:table-cell>"
            for value in values
        )
        return f"<table:table-row>{row}</table:table-row>"

    def book(trips):
        rows = cells("origin", "destination", "trips") + cells(1, 2, 5) + cells(2, 1, trips)
        content = f'<document><table:table table:name="a">{rows}</table:table></document>'
        kind = "application/vnd.oasis.opendocument.spreadsheet"
        files = {"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": content}
        return write("trips.ods", zipped(files))

    assert tollwise.build(ROADS, book(7)).periods[0].classes[0].trips.tolist() == [5, 7]
    with refused("cell C3 holds a formula's error"):
        tollwise.build(ROADS, book(None))


def test_a_workbook_s_other_sheets_are_accounted_for(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        ROADS.to_excel(book, sheet_name="Roads", index=False)
        samples.NODES.to_excel(book, sheet_name="Zones", index=False)
    assert "Zones holds zones" in message(tollwise.build(path, one_pair(1)), "input_ignored")
    assert codes(tollwise.build({"links": path, "nodes": path}, one_pair(1))) == []


def test_south_florida_s_own_files_are_its_cleaned_tables(data, scenario):
    raw, folder = scenario("florida/raw"), data("south-florida")
    network = {"links": folder / "links.csv", "nodes": folder / "nodes.csv", "toll_weight": 3}
    cleaned = tollwise.build(
        network | {"through_zones": False}, {"trips": folder / "trips.omx", "matrix": "cars_am"}
    )
    ours, theirs = (tollwise.Assignment(problem).solve() for problem in (raw, cleaned))
    assert codes(raw) == codes(cleaned) == []
    assert ours.link_flow == approx(theirs.link_flow, abs=0.05)  # its times have six decimals
    assert raw.network.coordinates == approx(cleaned.network.coordinates, abs=0.5)


@pytest.mark.parametrize("prefix", [b"", b"x:"])
def test_a_formula_that_was_never_calculated_is_refused(prefix, tmp_path):
    """Some programs write each tag of a sheet with a namespace prefix, as in `<x:c>`."""
    book = openpyxl.Workbook()
    for row in (["origin", "destination", "trips"], [1, 2, 5], [2, 1, "=3+4"]):
        book.active.append(row)
    book.save(path := tmp_path / "trips.xlsx")
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = re.sub(rb"(</?)(?=\w)", rb"\1" + prefix, parts["xl/worksheets/sheet1.xml"])
    parts["xl/worksheets/sheet1.xml"] = sheet.replace(b"xmlns=", b"xmlns:x=") if prefix else sheet
    path.write_bytes(zipped(parts))
    with refused("cell C3 holds a formula"):
        tollwise.build(ROADS, path)
