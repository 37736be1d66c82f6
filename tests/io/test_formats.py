"""What real TNTP, GMNS, OMX and CiudadSim files do."""

import struct
import subprocess
import sys

import numpy as np
import pytest
from helpers import codes, message, one_pair, refused
from pytest import approx

import tollwise


def flows_of(network, demand):
    return tollwise.Assignment(tollwise.build(network, demand)).solve(gap=1e-12)


@pytest.fixture
def triangle(tmp_path):
    """From 1 to 3, by way of 2 in two minutes, or directly in ten."""

    def write(tags):
        rows = "1 2 9 5 1 0 4 0 50 1;\n2 3 9 5 1 0 4 0 0 1;\n1 3 9 1 10 0 4 0 0 1;"
        (tmp_path / "net.tntp").write_text(f"{tags}\n<END OF METADATA>\n{rows}")
        return tmp_path / "net.tntp"

    return write


@pytest.mark.parametrize(("first", "flow"), [(2, [7, 7, 0]), (3, [0, 0, 7])])
def test_nodes_below_the_first_through_node_are_not_passed(first, flow, triangle):
    assert flows_of(triangle(f"<FIRST THRU NODE> {first}"), one_pair(7, 1, 3)).link_flow == approx(
        flow
    )


def test_weight_tags_are_defaults(triangle):
    links = triangle("<TOLL FACTOR> 0.02\n<DISTANCE FACTOR> 0.04")
    assert flows_of(links, one_pair(1, 1, 3)).beckmann == approx(2 + 1 + 0.4)
    assert flows_of({"links": links, "toll_weight": 0}, one_pair(1, 1, 3)).beckmann == approx(2.4)


def test_tolls_with_no_weight_are_not_ignored_in_silence(triangle):
    assert codes(tollwise.build(triangle(""), one_pair(1))) == ["tolls_ignored"]
    assert codes(tollwise.build({"links": triangle(""), "toll_weight": 0}, one_pair(1))) == []


def test_a_header_that_claims_a_billion_nodes(triangle):
    tags = "".join(f"<NUMBER OF {kind}> 1000000000\n" for kind in ("NODES", "ZONES", "LINKS"))
    problem = tollwise.build(triangle(tags), one_pair(7, 1, 3))
    assert "1,000,000,000 nodes" in message(problem, "count_mismatch")
    assert len(problem.network.node_ids) == 3


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("Origin 1\n 3 : 5;\n 2 : x;", "row 4: trips is 'x'"),
        ("Origin 1\n 3 : 5;\n 2 7;", "row 4: expected"),
        ("3 : 5;\nOrigin 1", "row 2: trips come before"),
    ],
)
def test_a_bad_trip_entry_is_named(text, pattern, triangle, tmp_path):
    (tmp_path / "trips.tntp").write_text(f"<END OF METADATA>\n{text}")
    with refused(pattern):
        tollwise.build(triangle(""), tmp_path / "trips.tntp")


def test_empty_origin_blocks_and_comments(triangle, tmp_path):
    (tmp_path / "trips.txt").write_text(
        "<END OF METADATA>\n~ Date: June; 1999\nOrigin 2\n\nOrigin 1\n3:1.5e+001"
    )
    assert tollwise.build(triangle(""), tmp_path / "trips.txt").periods[0].classes[0].trips == [15]


def test_munich(tntp):
    with refused(r"859,411.6222 trips \(1000000->1000004"):
        tntp("Munich")
    problem = tntp("Munich", drop_unroutable=True)
    assert "742 zones" in message(problem, "count_mismatch")
    assert "row 1418: free_flow_time is blank" in message(problem, "blank_field")
    assert problem.network.closed.sum() == 97 + 19
    assert "2146237932" in problem.network.node_ids
    assert tollwise.Assignment(problem).solve(gap=1e-8).trips == approx(
        problem.periods[0].classes[0].trips.sum()
    )


def test_gold_coast_has_no_toll_column(data):
    folder = data("tntp", "GoldCoast")
    network = {
        "links": folder / "Goldcoast_network_2016_01.tntp",
        "nodes": folder / "Goldcoast_nodes_2016_01.tntp",
    }
    problem = tollwise.build(network, one_pair(10))
    assert not problem.network.toll.any()
    assert codes(problem) == ["capacity_per_lane"]


def test_chicago_counts_trips_within_zones_apart(tntp):
    assert tntp("Chicago-Sketch").periods[0].classes[0].intrazonal_trips == approx(123_414, abs=1)


def test_berlin_keeps_parallel_links_and_refuses_to_choose(tntp):
    network = tntp("Berlin-Center").network
    assert len(network.tail) == 28_376
    ends, counts = np.unique(np.c_[network.tail, network.head], axis=0, return_counts=True)
    with refused("ambiguous"):
        network.find_links("->".join(network.node_ids[node] for node in ends[counts.argmax()]))


def test_terrassa(tntp):
    problem = tntp("Terrassa-Asymmetric")
    assert (codes(problem), len(problem.network.tail)) == (["total_mismatch"], 3264)
    assert problem.network.capacity[0] == 1.49999e6


def test_tntp_trips_as_the_network(data):
    trips = data("tntp", "SiouxFalls", "SiouxFalls_trips.tntp")
    with refused("looks like a trip table"):
        tollwise.build(trips, trips)


def test_gmns_anaheim_is_tntp_anaheim(data):
    folder = data("gmns", "anaheim")
    assert flows_of(folder / "link.csv", folder / "demand.csv").beckmann == approx(
        1286032.171096, rel=1e-9
    )
    assert flows_of({"links": folder, "through_zones": True}, folder).beckmann < 1.25e6


def test_gmns_two_corridor(data):
    folder = data("gmns", "two-corridor")
    assert flows_of(folder, folder).link_flow[0] == approx(5447.85, abs=0.01)


def test_gmns_lima_says_miles_and_holds_feet(data):
    folder = data("gmns", "lima")
    assert "length_unit" in message(tollwise.build(folder, folder), "absurd_link_times")
    problem = tollwise.build({"links": folder, "length_unit": "foot"}, folder)
    assert codes(problem) == []
    assert problem.network.free_flow_time[0] == approx(277 / 5280 / 25 * 60)
    assert (
        len(problem.network.tail) == 6095
    )  # blank `directed` is one way, whatever `dir_flag` says


@pytest.fixture
def gmns(tmp_path):
    def write(link, node="node_id,zone_id\n1,1\n2,2\n", config="long_length,speed\nkm,kph\n"):
        for name, text in {"link": link, "node": node, "config": config}.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


def test_gmns_directions_uses_and_units(gmns):
    folder = gmns(
        "link_id,from_node_id,to_node_id,directed,dir_flag,length,free_speed,capacity,lanes,allowed_uses\n"
        'a,1,2,FALSE,1,10,60,500,2,\nb,1,2,,-1,20,60,500,1,"bike, '
        'auto"\nc,1,2,true,1,1,,,,walk;bike\n'
    )
    problem = tollwise.build(
        folder, one_pair(1000, 2, 1), [{"name": "toll", "links": ["a"], "max": 1}]
    )
    flows = tollwise.Assignment(problem).solve([1])
    assert flows.links[["link_id", "from_node", "flow"]].to_numpy().tolist() == [
        ["a", "1", 0],
        ["b", "1", 0],
        ["c", "1", 0],
        ["a", "2", 1000],
    ]
    assert (flows.link_time.tolist(), flows.revenue) == (approx([10, 20, np.inf, 11.5]), 1000)
    in_miles = tollwise.build({"links": folder, "length_unit": "mile"}, one_pair(1))
    assert in_miles.network.free_flow_time[0] == approx(16.09344)


@pytest.mark.parametrize(
    "dialect",
    [
        "VDF_alpha1,VDF_beta1,VDF_fftt1,VDF_cap1\n1,2,99,60,7,3,0.5,2,4,100",
        "vdf_alpha,vdf_beta,vdf_fftt,vdf_plf\n1,2,99,60,100,2,0.5,2,4,0.5",
    ],
)
def test_gmns_dialects(dialect, gmns):
    folder = gmns(f"from_node_id,to_node_id,length,free_speed,capacity,lanes,{dialect}")
    assert flows_of(folder, one_pair(200)).link_time == approx([4 * (1 + 0.5 * 2**2)])


def test_a_gmns_zone_may_own_several_nodes(gmns):
    folder = gmns(
        "from_node_id,to_node_id,vdf_fftt,capacity,vdf_beta\n11,20,1,100,1\n12,20,1,300,1\n",
        "node_id,zone_id\n11,1\n12,1\n20,2\n",
    )
    assert flows_of(folder, one_pair(400)).link_flow == approx([100, 300])
    assert flows_of(
        folder, {"orig_taz": [11], "dest_taz": [20], "total": [400]}
    ).link_flow == approx([400, 0])


def test_omx_sioux_falls_is_the_tntp_trips(data, tntp):
    links = data("tntp", "SiouxFalls", "SiouxFalls_net.tntp")
    assert (
        tollwise.build(links, data("omx", "SiouxFalls.omx")).fingerprint()
        == tntp("SiouxFalls").fingerprint()
    )
    with refused("m1, m2, m3"):
        tollwise.build(links, data("omx", "no_index.omx"))


def test_steenbrink_net_equals_its_tables(data):
    net, tables = data("ciudadsim", "steenbrink.net"), data("steenbrink")
    assert flows_of(net, net).link_flow == approx(
        flows_of(tables / "links.csv", tables / "trips.csv").link_flow
    )


def test_ciudadsim_linear_terms_and_refusals(data, tmp_path):
    net = data("ciudadsim", "Braess.net")
    assert flows_of(net, net).travel_time == approx(552)
    for old, new, pattern in (
        ((6.0,), (3.0,), "lpf_model 3"),
        ((0, 10, 0, 1), (0, 10, 2, 1), "link 1 has both"),
    ):
        content = net.read_bytes().replace(
            *(struct.pack(f"<{len(old)}d", *values) for values in (old, new)), 1
        )
        (tmp_path / "other.net").write_bytes(content)
        with refused(pattern):
            tollwise.build(tmp_path / "other.net", net)


def test_text_files_load_no_other_format_s_library(example):
    script = f"import sys, tollwise; tollwise.load({str(example)!r}); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    heavy = {"h5py", "pandas", "pyarrow", "python_calamine", "shapefile", "sqlite3", "xlrd"}
    assert "tollwise.io.formats.omx" in loaded and not loaded & heavy
