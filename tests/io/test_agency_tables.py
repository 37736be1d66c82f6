"""Link and node tables as agencies keep them, and the rule that nothing is passed over."""

import csv
import io
import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, codes, message, one_pair, refused
from pytest import approx
from typer.testing import CliRunner

import tollwise
from tollwise.cli.commands import app

CASES = ROOT / "tests" / "cases"
EXPECTED = list(csv.DictReader((CASES / "expected.csv").read_text().splitlines()))


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


def read(links, demand=None, price=(), **network):
    links = table(links) if isinstance(links, str) else links
    return tollwise.build(
        {"links": links, **network}, one_pair(100) if demand is None else demand, price
    )


def described(problem):
    network = problem.network
    return [
        f"{network.describe_link(link)} {network.free_flow_time[link]:g}"
        for link in range(len(network.tail))
    ]


def time_of(problem):
    return tollwise.Assignment(problem).solve().travel_time


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["case"])
def test_cases(case):
    """Each gives the right time; or else a warning or a refusal that names the cause."""
    try:
        problem = tollwise.load(CASES / case["case"])
        time, said = time_of(problem), " ".join(notice.message for notice in problem.warnings)
    except tollwise.InputError as error:
        time, said = None, str(error)
    if case["travel_time"] and case["case"] not in ("cube-cap-per-lane", "node-name-case"):
        assert time == approx(float(case["travel_time"]), rel=1e-4)
    else:
        assert case["or_names"] in said.replace(str(CASES / case["case"]), "")


@pytest.mark.parametrize(
    "name",
    [
        *("bpr-a-b", "gmns-link-tod", "gmns-toll-by-mode", "matrix-missing-row", "node-name-case"),
        *("omx-no-lookup", "wrangler-B-as-alpha", "xlsx-merged"),
    ],
)
def test_the_setting_that_a_warning_offers_quiets_it(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(CASES / name, tmp_path / name))
    before = tollwise.load(".")
    (notice,) = before.warnings
    offers = re.findall(r'(?:ignore|quiet|columns|ids) = (?:\[.*?\]|\{.*?\}|"\w+")', notice.message)
    setting = tomllib.loads(next((offer for offer in offers if "ignore" in offer), offers[0]))
    content = tomllib.loads(Path("scenario.toml").read_text())
    home = {"quiet": content, "ids": content["demand"][0]}.get(*setting, content["network"])
    home.update(setting)
    after = tollwise.build(**content)
    assert (codes(after), after.fingerprint()) == ([], before.fingerprint())


@pytest.mark.parametrize(
    "text",
    [
        "id,from,to,Dir,AB_Time,BA_Time,cap 7,1,2,0,5,6,9 8,1,3,-1,,4,9",
        "id,from,to,dir,TIMEAB,TIMEBA,CAPAB,CAPBA 7,1,2,0,5,6,9,9 8,1,3,-1,0,4,0,9",
        "id,from,to,oneway,time_FT,time_TF,cap 7,1,2,B,5,6,9 8,1,3,T,,4,9",
        "id,from,to,dir,free_ab_time,free_ba_time,cap 7,1,2,0,5,6,9 8,1,3,-1,,4,9",
        "id,from,to,oneway,t0_ab,t0_ba,cap 7,1,2,no,5,6,9 8,3,1,yes,4,,9",
        "id,from,to,TwoWay,fft_ab,fft_ba,cap 7,1,2,True,5,6,9 8,3,1,False,4,,9",
        "id,from,to,direction,time,cap 7,1,2,0,5,9 8,3,1,1,4,9 7,2,1,-1,6,9",
        "id,from,to,direction,time,cap 7,1,2,NB,5,9 8,3,1,East,4,9 7,2,1,SB,6,9",
    ],
)
def test_directions(text):
    problem = read(text)
    assert (described(problem), codes(problem)) == (["7 (1->2) 5", "8 (3->1) 4", "7 (2->1) 6"], [])


def test_doubtful_directions():
    twice = "from,to,dir,time,cap 1,2,0,5,9 2,1,0,5,9"
    assert (len(described(read(twice))), codes(read(twice))) == (2, ["column_doubtful"])
    assert len(described(read(twice, columns={"direction": "dir"}))) == 4
    uncoded = read("from,to,time_ab,time_ba,cap 1,2,5,6,9 2,3,4,,9")
    assert (described(uncoded)[2:], codes(uncoded)) == (["1 (2->1) 6"], ["column_doubtful"])
    mixed = read("from,to,oneway,time,cap 1,2,no,5,9 2,1,no,5,9 2,3,no,5,9 3,4,no,5,9 4,5,no,5,9")
    assert (len(described(mixed)), codes(mixed)) == (8, ["column_doubtful"])
    for title, first, second in (("dir", 1, 2), ("direction", "NB", "Ramp"), ("oneway", "F", "T")):
        other = read(f"from,to,{title},time,cap 1,2,{first},5,9 2,3,{second},5,9")
        assert (len(described(other)), codes(other)) == (2, ["column_ignored"])
    with refused("row 2: direction is '2'"):
        read("from,to,dir,time,cap 1,2,0,5,9 2,3,2,5,9")
    with refused(r"row 1: free_flow_time \(time_ab or time_ba\) is blank"):
        read("from,to,dir,time_ab,time_ba,cap 1,2,0,5,,9")
    with refused("An earlier link has that id"):
        read("id,from,to,time,cap 7,1,2,5,9 7,2,3,5,9")


@pytest.mark.parametrize(
    ("title", "settings", "capacity", "found"),
    [
        ("cap", {}, 900, ["capacity_per_lane"]),
        ("cap", {"capacity_per_lane": True}, 2700, []),
        ("cap", {"capacity_per_lane": False}, 900, []),
        ("cap", {"capacity_per_lane": True, "capacity_factor": 2}, 5400, []),
        ("capacity(veh/h/lane)", {}, 2700, []),
        ("total_capacity", {}, 900, []),
        ("link_capacity(per_lane)", {}, 2700, []),
        ("capacity(sum_of_lanes)", {}, 900, ["capacity_per_lane"]),
        ("capacity(veh/3h)", {"capacity_per_lane": False}, 900, ["unit_mismatch"]),
    ],
)
def test_lanes_and_hours(title, settings, capacity, found):
    problem = read(f"from,to,time,NUM_LANES,{title} 1,2,5,3,900", **settings)
    assert (problem.network.capacity[0], codes(problem)) == (capacity, found)


@pytest.mark.parametrize(
    ("text", "settings", "time", "found"),
    [
        ("length_m,speed_kph 1,2,9,500,60", {}, 0.5, []),
        ("length(ft),speed(mph) 1,2,9,5280,30", {"time_unit": "second"}, 120, []),
        (
            "dist,spd 1,2,9,3,1",
            {"length_unit": "km", "speed_unit": "m/s", "columns": {"speed": "spd"}},
            50,
            [],
        ),
        ("length,speed 1,2,9,5,60", {}, 5, ["units_assumed"]),
        ("time_s 1,2,9,90", {"time_unit": "minute"}, 1.5, ["unit_mismatch"]),
        ("TimeSec_ab 1,2,9,90", {"time_unit": "minute"}, 1.5, ["unit_mismatch"]),
        ("vdf_fftt 1,2,9,90", {"time_unit": "second"}, 90, []),
        ("time,length,speed 1,2,9,5,5,60", {}, 5, []),
        ("time,length,speed 1,2,9,7,5,60", {}, 7, ["column_doubtful"]),
        ("time,length_mi,speed_mph 1,2,9,7,5,60", {"columns": {"free_speed": "speed_mph"}}, 5, []),
        ("time,volume 1,2,9,7,800", {}, 7, ["column_doubtful"]),
        ("time,volume 1,2,9,7,800", {"columns": {"free_flow_time": "time"}}, 7, []),
        ("time,freeflow_time_am 1,2,9,7,5", {}, 7, ["column_ignored"]),
        ("fft,congested_time 1,2,9,5,7", {}, 5, []),
    ],
)
def test_times_and_units(text, settings, time, found):
    problem = read(f"from,to,cap,{text}", **settings)
    assert (problem.network.free_flow_time[0], codes(problem)) == (approx(time), found)


USES = ["", "all", "auto", "car", "sov;hov2", "hov2", "HOV3+", "truck|bus", "bus", "walk, bike"]


@pytest.mark.parametrize(
    ("uses", "demand", "allowed", "found"),
    [
        (USES, {"name": "cars"}, "1111100000", []),
        (USES, {"name": "hov2_am"}, "1111110000", []),
        (USES, {"name": "vans", "use": "hov3"}, "1111111000", []),
        (USES, {"name": "HOV 3+"}, "1111111000", []),
        (USES, {"name": "non-HOV cars"}, "1111100000", []),
        (USES, {"name": "Heavy trucks"}, "1110000100", []),
        (USES, {"name": "commuters"}, "1111100000", ["use_assumed"]),
        (["auto;truck", "auto"], {"name": "trucks"}, "10", []),
        (["all", "taxi", "emergency"], {"name": "taxi"}, "110", ["use_unknown"]),
        (["ctw", "c", "wb", "t"], {}, "1100", []),
        (["ctw", "c", "wb", "t"], {"name": "trucks"}, "1100", ["use_assumed"]),
        (["ct", "c", "tb"], {"name": "trucks", "use": "t"}, "111", []),
        (["cT", "c", "ct"], {"name": "trucks"}, "100", []),
        (["car", "car"], {"name": "trucks"}, "11", ["use_assumed"]),
        (["sh", "h", "st"], {"use": "s"}, "101", ["use_unknown"]),
    ],
)
def test_access(uses, demand, allowed, found):
    links = {"from_node": 1, "to_node": 2, "time": 5, "cap": 99, "allowed_uses": uses}
    problem = read(links, {"trips": one_pair(100), **demand})
    used = tollwise.Assignment(problem).solve().link_flow > 0
    assert ("".join("01"[int(own)] for own in used), codes(problem)) == (allowed, found)


def test_a_use_that_cannot_apply():
    with refused("no link lists the use 'taxis'. Did you mean 'taxi'"):
        read("from,to,time,cap,modes 1,2,5,9,taxi", {"trips": one_pair(1), "use": "taxis"})
    with refused("no column .* gives allowed_uses"):
        read("from,to,time,cap 1,2,5,9", {"trips": one_pair(1), "use": "sov"})
    with refused("List the uses that are allowed"):
        read("from,to,time,cap,modes 1,2,5,9,no_trucks")
    with refused("no link admits class 'all'"):
        read("from,to,time,cap,modes 1,2,5,9,bus")


# From 1 to 2 takes 4 minutes through node 3, and 12 around it.
SHORT_CUT = "from,to,time,b,cap 1,4,1,0,1 4,5,10,0,1 5,2,1,0,1 4,3,1,0,1 3,5,1,0,1"


@pytest.mark.parametrize(
    ("nodes", "settings", "time", "found"),
    [
        (None, {}, 4, []),
        (None, {"centroids": [1, 2, 3]}, 12, []),
        (None, {"centroids": {"node_id": {"max": 3}}}, 12, []),
        ("N,kind 1,99 2,99 3,99 4,0 5,0", {"centroids": {"kind": 99}}, 12, []),
        ("N,x,y,DTA_Type 1,0,0,99 2,0,0,99 3,0,0,99 4,0,0,0 5,0,0,0", {}, 4, ["column_ignored"]),
        ("id,centroid 1,yes 2,yes 3,yes 4,no 5,no", {}, 12, []),
        ("id,centroid 1,yes 2,yes 3,yes 4,no 5,no", {"through_zones": True}, 4, []),
        ("id,x,y,type 1,0,0,C 2,0,0,C 3,0,0,C 4,0,0,N 5,0,0,N", {}, 4, ["column_ignored"]),
        ("id,centroid 1,1 2,1 3,1 4,1 5,1", {}, 4, []),
        ("id,type,zone_id 1,centroid,1 2,centroid,2 3,,3", {}, 12, []),
        ("id,type,zone_id 1,centroid,1 2,centroid,2 3,,7", {}, 4, []),
        ("id,zone_id 1,1 2,2 3,7", {}, 12, ["zones_assumed"]),
        ("id,zone_id 1,1 2,2 3,7", {"through_zones": False}, 12, []),
        ("id,zone_id 1,8 2,8 3,9 4,9 5,9", {}, 4, []),
    ],
)
def test_centroids(nodes, settings, time, found):
    problem = read(SHORT_CUT, **settings, **({"nodes": table(nodes)} if nodes else {}))
    assert (time_of(problem), codes(problem)) == (100 * time, found)


def test_signs_of_centroids_that_nothing_marks():
    trips = {"origin": [1, 3], "destination": [2, 2], "trips": [100, 0]}
    links = table(SHORT_CUT).assign(link_type=["Connector", "road", *["Connector"] * 3])
    assert codes(read(links, trips)) == ["zones_assumed"]
    assert time_of(read(links, trips, through_zones=False)) == 1200
    assert time_of(read(links.replace("Connector", "centroid_connector"))) == 1200
    links, trips = (
        "from,to,time,cap 1,3,1,9 3,2,1,9 4,2,1,9",
        trips | {"origin": [1, 4], "trips": [1, 1]},
    )
    assert "node 3," in message(read(links, trips, through_zones=False), "zones_assumed")


def test_ids_that_could_be_zones_or_nodes():
    links, nodes = "from,to,time,b,cap 1,2,5,0,1 2,1,7,0,1", table("id,zone_id 1,2 2,1")
    assert (time_of(read(links, nodes=nodes)), codes(read(links, nodes=nodes))) == (
        700,
        ["zones_assumed"],
    )
    for ids, time in (("zones", 700), ("nodes", 500)):
        problem = read(links, {"trips": one_pair(100), "ids": ids}, nodes=nodes)
        assert (time_of(problem), codes(problem)) == (time, [])


ROADS = table(
    "from,to,time,cap,road,segment,grade,lit 1,2,5,9,express,1,0.10,yes 1,2,6,9,express,2,0.2,no "
    "1,2,7,9,free,1,0.1, 1,2,8,9,Express,3,0,yes"
)


@pytest.mark.parametrize(
    ("links", "chosen"),
    [
        ({"road": "free"}, [2]),
        ({"Road": ["express", "Express"], "segment": [1, 3.0]}, [0, 3]),
        ({"segment": "2"}, [1]),
        ({"grade": 0.1}, [0, 2]),
        ({"lit": False}, [1, 2]),
        ({"free_flow_time": {"min": 6, "max": 7}}, [1, 2]),
        ({}, [0, 1, 2, 3]),
        ([1, {"segment": 3}], [0, 3]),
    ],
)
def test_choosing_links(links, chosen):
    problem = tollwise.build(
        {"links": ROADS, "ignore": ["lit"]},
        [
            {"name": "a", "trips": one_pair(1)},
            {"name": "b", "trips": one_pair(0), "banned_links": links},
        ],
        [{"name": "toll", "links": links, "max": 1}],
        fixed_toll=[{"links": links, "amount": 2}],
    )
    for found in (
        problem.periods[0].charges.toarray()[0],
        problem.periods[0].fixed_toll,
        problem.periods[0].classes[1].banned,
    ):
        assert np.flatnonzero(found).tolist() == chosen


def test_conditions_that_miss():
    def priced(links):
        return read(ROADS, price=[{"name": "toll", "links": links, "max": 1}], ignore=["lit"])

    for links, pattern in (
        ({"raod": "free"}, "price 'toll'.*no column is named 'raod'. Did you mean 'road'"),
        ({"road": "fre"}, "no row has road = 'fre'. Did you mean 'free'"),
        ({"road": "free", "segment": 2}, "no row .* has road = 'free' and segment = 2"),
        ({"segment": {"above": 1}}, "Write a range"),
        ({"segment": [[1]]}, "segment cannot be"),
        ("express", "a list, or a table of conditions"),
    ):
        with refused(pattern):
            priced(links)
    assert codes(priced({"segment": [1, 9]})) == ["value_not_found"]
    assert "row 4" in message(priced({"road": "express"}), "similar_names")


def test_rows_of_one_period():
    links = "from,to,period,time,cap 1,2,AM,5,9 1,2,PM,7,9"
    trips = table("o,d,period,trips 1,2,AM,10 1,2,PM,30")
    problem = read(links, {"trips": trips, "rows": {"period": "PM"}}, rows={"period": "PM"})
    assert (described(problem), problem.periods[0].classes[0].trips, codes(problem)) == (
        ["2 (1->2) 7"],
        [30],
        [],
    )
    assert "rows = { period = VALUE }" in message(
        read(links, trips, ignore=["period"]), "column_ignored"
    )


def test_joined_columns(write):
    links = "from,to,dir,time,cap 1,2,1,5,9 2,3,1,5,9"
    tolls = write("tolls.csv", "A;B;TOLL\n2;3;1,5\n3;4;2\n")
    problem = read(links, join=tolls, toll_weight=1)
    assert (problem.network.toll.tolist(), codes(problem)) == ([0, 1.5], ["rows_not_joined"])
    for text, pattern in (
        ("a,b,toll 1,2,1 1,2,2", "listed twice"),
        ("a,b,cap 1,2,1", "'cap' too"),
        ("a,toll 1,1", "needs from_node"),
    ):
        with refused(pattern):
            read(links, join=table(text))


def test_check_lists_what_became_of_each_column(write):
    write(
        "links.csv",
        "from,to,time,cap,name,spare,HOV_ONLY,xq7,k,road\n1,2,5,9,A1,0,1,3,4,bus lane\n",
    )
    write("trips.csv", "o,d,trips,trucks\n1,2,10,3\n")
    text = "[network]\nlinks = 'links.csv'\nignore = ['{}']\n[[demand]]\ntrips = 'trips.csv'"
    path = write("scenario.toml", text.format("k"))
    found = json.loads(CliRunner().invoke(app, ["check", str(path), "--json"]).stdout)
    verdicts = {account["name"]: account["verdict"] for account in found["inputs"]}
    unread = ["HOV_ONLY", "xq7", "road", "trucks"]
    assert verdicts == {
        **dict.fromkeys(["from", "to", "time", "cap", "o", "d", "trips"], "read"),
        **{"name": "harmless", "spare": "harmless", "k": "ignored"},
        **dict.fromkeys(unread, "unread"),
    }
    assert [re.search(r": '(\w+)'", own["message"])[1] for own in found["warnings"]] == unread
    assert (
        "harmless name (a name or a note)" in CliRunner().invoke(app, ["check", str(path)]).stdout
    )
    with refused("there is no 'xq8' to ignore. Did you mean 'xq7'"):
        tollwise.load(write("scenario.toml", text.format("xq8")))


@pytest.mark.parametrize(
    ("title", "value", "matters"),
    [
        *(
            (title, 2, True)
            for title in ("WALK_ONLY", "is_pedestrian", "TOLL_Y2030", "THRU_LANE_COUNT")
        ),
        *((title, 2, False) for title in ("bike_lanes", "count_2019", "lane_width", "from_x")),
        ("link_type_name", "footway", True),
        ("facility_type", "Freeway HOV", True),
        ("road", "Metro Parkway", False),
    ],
)
def test_which_columns_could_matter(title, value, matters):
    links = table("from,to,time,cap 1,2,5,9").assign(**{title: value})
    assert codes(read(links)) == ["column_ignored"] * matters


@pytest.mark.parametrize("title", ["time_of_day", "period_name", "departure_time", "mode_name"])
def test_trips_of_several_kinds_are_not_added_in_silence(title):
    problem = read("from,to,time,cap 1,2,5,9 2,1,5,9", table(f"o,d,trips,{title} 1,2,5,a 2,1,5,b"))
    assert f"rows = {{ {title} = VALUE }}" in message(problem, "column_ignored")


def test_a_join_names_one_direction_by_its_nodes():
    links, more = "id,from,to,time,cap 1,1,2,5,9 1,2,1,5,9", table("id,from,to,preload 1,1,2,7")
    assert read(links, join=more).network.preload.tolist() == [7, 0]


def test_a_cell_may_hold_several_lines(write):
    text = 'from,to,time,cap,note\n1,2,5,9,"Widened, 2019\nsee plan"\n2,1,5,9,12" pipe"\n'
    assert len(described(read(write("links.csv", text)))) == 2
