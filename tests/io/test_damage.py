"""Damaged files give a result or a clear error, and nothing else."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st

import tollwise

LINKS = """link_id,from_node,to_node,free_flow_time,capacity,b,power
1,1,2,4.5,100,0.15,4
2,2,3,3,150,0.15,4
3,1,3,9,200,0.15,4
"""
TRIPS = "origin,destination,trips\n1,3,300\n1,2,50.5\n"
JUNK = [
    b"",
    b"\0",
    b"\n",
    b",",
    b";",
    b"\t",
    b'"',
    b"-",
    b":",
    b"~",
    b"<",
    b"0",
    b"1e308",
    b"1e-320",
    b"1e29",
    b"nan",
    b"inf",
    b"9" * 40,
    b"\xff\xfe",
    b"\xff" * 4,
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([None, 0, 1, 3, 10**6]), st.sampled_from(JUNK)),
    min_size=1,
    max_size=3,
)


def workbook():
    pd.read_csv(io.StringIO(LINKS)).to_excel(file := io.BytesIO(), index=False)
    return file.getvalue()


SAMPLES = {
    "links.csv": ("links", LINKS),
    "links.xlsx": ("links", workbook()),
    "link.csv": (
        "links",
        "from_node_id,to_node_id,directed,length,free_speed,capacity,lanes\n1,2,false,2,30,90,1\n2,3,,4,50,80,2\n",
    ),
    "net.tntp": (
        "links",
        "<NUMBER OF NODES> 3\n<FIRST THRU NODE> 2\n<END OF "
        "METADATA>\n\t1\t2\t90\t1\t4\t0.15\t4\t;\n\t2\t3\t80\t1\t3\t0.15\t4\t;\n",
    ),
    **{name: ("links", content) for name, content in samples.containers().items()},
    "agency.csv": (
        "links",
        "A,B,Dir,length_km,speed_kph,AB_lanes,BA_lanes,cap_lane,modes,preload,toll\n"
        "1,2,0,2,30,2,1,90,ctw,5,$0\n3,2,-1,4,50,,2,80,c,,\n1,3,1,4,50,1,,80,wb,,\n",
    ),
    "turns.csv": ("turns", "from_node,via_node,to_node,penalty\n1,2,3,1.5\n"),
    "join.csv": ("join", "from_node,to_node,preload\n1,2,30\n"),
    "zones.csv": ("nodes", "node_id,x,y,is_centroid,zone_id\n1,0,0,1,1\n2,1,0,0,2\n3,1,1,1,3\n"),
    "trips.csv": ("trips", TRIPS),
    "slopes.csv": ("trips", "origin,destination,trips,slope\n1,3,300,2.5\n"),
    "matrix.csv": ("trips", ";1;2;3\n1;0;5,5;7\n2;;0;1\n3;0;0;0\n"),
    "trips.tntp": ("trips", "<TOTAL OD FLOW> 12\n<END OF METADATA>\nOrigin 1\n2 : 5.0; 3 : 7.0;\n"),
    "trips.omx": ("trips", samples.omx(np.triu(np.ones((3, 3))), zone=[1, 2, 3])),
    "nodes.geojson": (
        "nodes",
        json.dumps({"features": [{"properties": {"id": 1}, "geometry": {"coordinates": [0, 1]}}]}),
    ),
}


def damage(path, content, edits):
    content = content if isinstance(content, bytes) else content.encode()
    for place, removed, added in edits:
        at = int(place * len(content))
        removed = len(added) if removed is None else removed  # a binary file keeps its offsets
        content = content[:at] + added + content[at + removed :]
    path.write_bytes(content)
    return path


def survives(read):
    try:
        flows = tollwise.Assignment(read()).solve(gap=1e-6)
    except (tollwise.InputError, tollwise.ConvergenceError) as error:
        return len(str(error)) > 20
    return np.isfinite(flows.link_flow).all() and np.isfinite(flows.travel_time)


def with_sample(name, folder, edits):
    role, content = SAMPLES[name]
    files = {
        "links": damage(folder / "a.csv", LINKS, []),
        "trips": damage(folder / "b.csv", TRIPS, []),
    }
    files[role] = damage(folder / name, content, edits)
    trips = files.pop("trips")
    return tollwise.build(files, trips)


@pytest.mark.parametrize("name", SAMPLES)
def test_each_sample_loads_when_whole(name, tmp_path):
    assert tollwise.Assignment(with_sample(name, tmp_path, [])).solve().travel_time > 0


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=100)
@given(EDITS)
def test_damaged_data(name, tmp_path, edits):
    assert survives(lambda: with_sample(name, tmp_path, edits))


@pytest.mark.parametrize("part", ["roads.shp", "roads.dbf"])
@settings(max_examples=100)
@given(EDITS)
def test_a_damaged_part_of_a_shapefile(part, tmp_path, edits):
    for name, content in samples.esri().items():
        damage(tmp_path / name, content, edits if name == part else [])
    trips = damage(tmp_path / "b.csv", TRIPS, [])
    assert survives(lambda: tollwise.build(tmp_path / "roads.shp", trips))


@settings(max_examples=200)
@given(EDITS)
def test_a_damaged_formula(tmp_path, edits):
    formula = damage(tmp_path / "c", "free_flow_time * max(1 + b * vc**4, sqrt(flow) / 9)", edits)
    files = damage(tmp_path / "a.csv", LINKS, []), damage(tmp_path / "b.csv", TRIPS, [])
    curve = [{"links": {}, "time": formula.read_text("latin-1")}]
    assert survives(lambda: tollwise.build(*files, curve=curve))


@settings(max_examples=200)
@given(EDITS)
def test_a_damaged_scenario(example, tmp_path, edits):
    shutil.copytree(example.parent, tmp_path, dirs_exist_ok=True)
    assert survives(
        lambda: tollwise.load(damage(tmp_path / "scenario.toml", example.read_bytes(), edits))
    )


@settings(max_examples=200)
@given(EDITS)
def test_a_damaged_ciudadsim_file(data, tmp_path, edits):
    path = damage(tmp_path / "small.net", (data("ciudadsim", "small.net")).read_bytes(), edits)
    assert survives(lambda: tollwise.build(path, path))
