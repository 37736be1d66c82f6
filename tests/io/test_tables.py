"""One network in every format, and as people really save it."""

import io
import json
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import codes, message, refused
from pytest import approx

import tollwise

LINKS = pd.DataFrame(
    [
        (1, 2, 4.5, 1200),
        (2, 3, 3.25, 1500),
        (1, 3, 9.5, 2000),
        (3, 1, 6.0, 900),
        (2, 1, 2.5, 1100),
        (3, 2, 7.75, 1300),
    ],
    columns=["from_node", "to_node", "free_flow_time", "capacity"],
)
MATRIX = pd.DataFrame(
    [[0, 300, 2100.5], [150, 0, 40], [1250, 700, 0]], index=[1, 2, 3], columns=[1, 2, 3]
)
TRIPS = MATRIX.stack().rename_axis(["origin", "destination"]).rename("trips").reset_index()


def flows_of(network, demand):
    return tollwise.Assignment(tollwise.build(network, demand)).solve(gap=1e-12).link_flow


@pytest.fixture(scope="module")
def expected():
    return approx(flows_of(LINKS, TRIPS), rel=1e-9)


def csv(table, **options):
    return table.to_csv(index=table is MATRIX, lineterminator="\n", **options)


def grouped(table, thousands, decimal, sep):
    def spell(value):
        return f"{value:,}".translate(str.maketrans({",": thousands, ".": decimal}))

    return table.map(spell).to_csv(index=table is MATRIX, sep=sep)


SAVINGS = {
    "plain": csv,
    "tabs": lambda table: csv(table, sep="\t"),
    "byte-order mark": lambda table: csv(table).encode("utf-8-sig"),
    "UTF-16": lambda table: csv(table, sep="\t").encode("utf-16"),
    "UTF-16 with no mark": lambda table: csv(table).encode("utf-16-be"),
    "code page, title": lambda table: ("Réseau d'été, 2026\n\n" + csv(table)).encode("cp1252"),
    "decimal commas": lambda table: csv(table, sep=";", decimal=","),
    "thousands": lambda table: grouped(table, ",", ".", ","),
    "European thousands": lambda table: grouped(table, ".", ",", ";"),
    "spaced thousands": lambda table: grouped(table, "\u00a0", ",", ";"),
    "CRLF, empty rows": lambda table: csv(table).replace("\n", "\r\n,,,\r\n\r\n"),
    "CR": lambda table: csv(table).replace("\n", "\r"),
    "Excel's separator line": lambda table: "sep=;\n" + csv(table, sep=";"),
    "capitals and spaces": lambda table: csv(table).upper().replace(",", " , "),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("trips", [TRIPS, MATRIX], ids=["long", "matrix"])
def test_csv_as_people_save_it(saving, trips, write, expected):
    save = SAVINGS[saving]
    assert flows_of(write("links.csv", save(LINKS)), write("trips.csv", save(trips))) == expected


def test_tntp(write, expected):
    rows = "".join(
        f"\t{a}\t{b}\t{capacity}\t1\t{time}\t0.15\t4\t0\t0\t1\t;\n"
        for a, b, time, capacity in LINKS.itertuples(index=False)
    )
    blocks = "".join(
        f"Origin {o}\n" + "".join(f"{d} : {q};" for d, q in row.items()) + "\n"
        for o, row in MATRIX.iterrows()
    )
    for encoding, ending in (("utf-8", "\n"), ("utf-16", "\r\n")):
        links, trips = (
            f"<NUMBER OF ZONES> 3\n<END OF METADATA>\n{text}".replace("\n", ending).encode(encoding)
            for text in (rows, blocks)
        )
        assert flows_of(write("net.txt", links), write("trips.txt", trips)) == expected


@pytest.mark.parametrize("trips", [TRIPS, MATRIX], ids=["long", "matrix"])
def test_excel_finds_each_table_on_its_sheet(trips, tmp_path, expected):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"Notes": ["made by hand"]}).to_excel(book, sheet_name="Read me", index=False)
        trips.to_excel(book, sheet_name="Morning", index=trips is MATRIX)
        LINKS.to_excel(book, sheet_name="Roads", index=False, startrow=2, startcol=1)
    assert flows_of(path, path) == expected
    with pd.ExcelWriter(path, mode="a", engine="openpyxl") as book:
        TRIPS.assign(trips=1).to_excel(book, sheet_name="Evening", index=False)
    with refused("Morning.*Evening.*sheet ="):
        tollwise.build(path, path)
    assert flows_of(path, {"trips": path, "sheet": "Morning"}) == expected


def test_excel_errors_and_vast_sheets_are_refused(tmp_path):
    for cell, value, pattern in (
        ("C3", "#REF!", "cell C3"),
        ("C4", "=450*2", "cell C4.*no saved value"),
        ("XFD1048576", 1, "past the limit"),
    ):
        TRIPS.to_excel(path := tmp_path / "trips.xlsx", index=False)
        book = openpyxl.load_workbook(path)
        book.active[cell] = value
        book.save(path)
        with refused(pattern):
            tollwise.build(LINKS, path)
    zipfile.ZipFile(path, "w").writestr("other.txt", "not a workbook")
    with refused("not a readable workbook"):
        tollwise.build(LINKS, path)


def test_gmns(write, tmp_path, expected):
    links = LINKS.rename(columns={"from_node": "from_node_id", "to_node": "to_node_id"})
    links = links.assign(
        length=links.pop("free_flow_time") / 2, free_speed=30, lanes=2, capacity=LINKS.capacity / 2
    )
    write("link.csv", csv(links.drop(columns="free_flow_time", errors="ignore")))
    write("node.csv", "node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,2,1,0\n3,3,0,1\n")
    write("demand.csv", csv(TRIPS.set_axis(["o_zone_id", "d_zone_id", "volume"], axis=1)))
    assert flows_of(tmp_path, tmp_path) == expected


@pytest.mark.parametrize("chunks", [None, (1, 2)])
def test_omx_with_labels_in_any_order(chunks, tmp_path, expected):
    with h5py.File(path := tmp_path / "trips.omx", "w") as file:
        file.create_dataset("data/cars", data=MATRIX.loc[[3, 1, 2], [3, 1, 2]], chunks=chunks)
        file["lookup/zone"] = [b"3", b"1", b"2"] if chunks else [3, 1, 2]
    assert flows_of(LINKS, path) == expected


def test_omx_with_no_lookup_or_several_matrices(tmp_path, expected):
    with h5py.File(path := tmp_path / "trips.omx", "w") as file:
        file["data/cars"], file["data/vans"] = MATRIX, MATRIX.T
        file.create_dataset("data/vast", shape=(10**9, 10**9), dtype="f8", chunks=(10, 10))
    assert flows_of(LINKS, {"trips": path, "matrix": "cars"}) == expected
    for matrix, pattern in (
        (None, "cars, vans"),
        ("car", "Did you mean 'cars'"),
        ("vast", "past the limit"),
    ):
        with refused(pattern):
            tollwise.build(LINKS, {"trips": path, "matrix": matrix})


def test_tables_in_memory(expected):
    for trips in (
        MATRIX,
        MATRIX.to_numpy(),
        MATRIX.replace(0, np.nan),
        TRIPS.set_index(["origin", "destination"]),
        TRIPS.to_dict("list"),
    ):
        assert flows_of(LINKS.to_dict("list"), trips) == expected


@pytest.mark.parametrize(
    "header",
    [
        "init_node,term_node,FFTT,Cap",
        "a_node,b_node,Free Flow Time (min),Capacity [veh/h]",
        "From,To,t0,capacity",
    ],
)
def test_other_spellings(header, write, expected):
    links = write(
        "links.csv", header + ",alpha,beta\n" + csv(LINKS.assign(b=0.15, power=4), header=False)
    )
    assert flows_of(links, TRIPS.set_axis(["O", "D", "Demand"], axis=1)) == expected


def test_the_scenario_maps_any_other_name(expected):
    links = LINKS.rename(columns={"capacity": "Kapazität"})
    with refused('columns = { capacity = "its name" }'):
        tollwise.build(links, TRIPS)
    assert flows_of({"links": links, "columns": {"capacity": "Kapazität"}}, TRIPS) == expected


def test_coefficient_and_power_in_place_of_capacity(expected):
    links = LINKS.assign(
        coefficient=0.15 * LINKS.free_flow_time / LINKS.capacity.astype(float) ** 4, power=4
    )
    assert flows_of(links.drop(columns="capacity"), TRIPS) == expected


def test_ids_are_labels(expected):
    in_links, in_trips = (
        {1: 5414342274.0, 2: "Nord", 3: "007"},
        {1: "5414342274", 2: " Nord ", 3: 7},
    )
    links = LINKS.assign(
        from_node=LINKS.from_node.map(in_links), to_node=LINKS.to_node.map(in_links)
    )
    trips = TRIPS.assign(
        origin=TRIPS.origin.map(in_trips), destination=TRIPS.destination.map(in_trips)
    )
    assert flows_of(links, trips[::-1]) == expected


def test_a_blank_is_zero_and_repeated_pairs_add_up(write):
    problem = tollwise.build(
        LINKS, write("trips.csv", "origin,destination,trips\n1,2,\n1,3,5\n1,3,7\n2,2,9\n")
    )
    (cars,) = problem.periods[0].classes
    assert (cars.trips.tolist(), cars.intrazonal_trips, codes(problem)) == (
        [12],
        9,
        ["repeated_pairs"],
    )


def test_an_ambiguous_number_is_not_guessed(write):
    path = write("trips.csv", "origin;destination;trips\n1;2;1.200\n")
    with refused(r"trips.csv, row 2: trips is '1.200'.*decimal ="):
        tollwise.build(LINKS, path)
    for mark, trips in ((",", 1200), (".", 1.2)):
        assert tollwise.build(LINKS, {"trips": path, "decimal": mark}).periods[0].classes[
            0
        ].trips == [trips]


@pytest.mark.parametrize(
    ("row", "pattern"),
    [
        ("3,4,fast,100", "row 8: free_flow_time is 'fast'. That is not a number"),
        ("3,4,-1,100", "row 8: free_flow_time is '-1'. It cannot be negative"),
        ("3,4,nan,100", "row 8: free_flow_time is 'nan'"),
        ("3,4,,100", "row 8: free_flow_time is blank"),
        ("3,4,1_0,100", "row 8: free_flow_time is '1_0'"),
        ("3,,1,100", "row 8: to_node is blank"),
        ("3,4,1", "row 8: 3 cell"),
        ("3,4,1,5,100", "row 8: 5 cell"),
        ('3,4,1,"100\n4,3,1,100\n4,1,1,100', "quote is never closed"),
        ("Total,12,33.5,8000", "row 8.*totals"),
        ("5.41434E+09,4,1,100", "row 8.*rounded this id"),
    ],
)
def test_a_bad_row_is_named(row, pattern, write):
    with refused(f"links.csv.*{pattern}"):
        tollwise.build(write("links.csv", csv(LINKS) + row + "\n"), TRIPS)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_bad_trips(value):
    with refused("row 1: trips"):
        tollwise.build(LINKS, TRIPS.assign(trips=value))
    with refused("from zone 1 to 1"):
        tollwise.build(LINKS, np.full((3, 3), value))


def test_links_and_trips_given_the_wrong_way_round(write):
    for trips in (TRIPS, MATRIX, TRIPS.set_axis(["from", "to", "volume"], axis=1)):
        with refused("looks like a trip table"):
            tollwise.build(write("trips.csv", csv(trips)), TRIPS)
    with refused("looks like a network"):
        tollwise.build(LINKS, LINKS)


@pytest.mark.parametrize("closing", [{"capacity": 0}, {"free_flow_time": np.inf}])
def test_closed_links(closing):
    extra = {"from_node": 1, "to_node": 3, "free_flow_time": 0.1, "capacity": 9000, **closing}
    problem = tollwise.build(pd.concat([LINKS, pd.DataFrame([extra])]), TRIPS)
    assert "row 7: 1 link is closed" in message(problem, "closed_links")
    assert tollwise.Assignment(problem).solve().link_flow[-1] == 0


def test_no_capacity_is_fine_on_a_link_that_never_congests():
    assert not tollwise.build(LINKS.assign(capacity=0, b=0), TRIPS).network.closed.any()


def test_nodes_from_a_table_or_geojson(write):
    points = {3: [5.0, 6.0], 1: [1.0, 2.0], 2: [3.0, -4.0]}
    features = [
        {"properties": {"ID": node}, "geometry": {"type": "Point", "coordinates": xy}}
        for node, xy in points.items()
    ]
    table = pd.read_csv(io.StringIO("node_id,x,y\n3,5,6\n1,1,2\n2,3,-4"))
    for nodes in (write("nodes.geojson", json.dumps({"features": features})), table):
        network = tollwise.build({"links": LINKS, "nodes": nodes}, TRIPS).network
        assert network.coordinates.tolist() == [points[int(node)] for node in network.node_ids]
    assert "node 2." in message(
        tollwise.build({"links": LINKS, "nodes": table[:2]}, TRIPS), "missing_coordinates"
    )


@pytest.mark.parametrize(
    ("links", "found"),
    [
        (LINKS.rename(columns={"capacity": "Capacity (veh/h/lane)"}), ["capacity_per_lane"]),
        (LINKS.rename(columns={"free_flow_time": "Free-flow time (s)"}), ["unit_mismatch"]),
        (LINKS.rename(columns={"free_flow_time": "Free-flow time (min)"}), []),
        (
            LINKS.assign(**{"Reversible": "yes", "Existing toll": 2, "Name": "x"}),
            ["column_ignored"] * 2,
        ),
    ],
)
def test_a_header_that_says_more_than_is_read(links, found):
    assert codes(tollwise.build({"links": links, "time_unit": "minute"}, TRIPS)) == found


def test_totals_around_a_matrix_are_refused():
    for matrix in (MATRIX.assign(Total=1), MATRIX.T.assign(Total=1).T):
        with refused("Remove the totals"):
            tollwise.build(LINKS, matrix)


def test_every_column_that_marks_a_busway_is_named():
    links = {"from": [1], "to": [2], "time": [4.0], "capacity": [100]}
    kinds = {"facility_type": ["busway"], "road_class": ["busway"]}
    problem = tollwise.build(links | kinds, {"origin": [1], "destination": [2], "trips": [30]})
    (message,) = [notice.message for notice in problem.warnings if notice.code == "column_ignored"]
    assert "'facility_type', 'road_class' are not read" in message
