"""What the tables and the report count, and the input's columns beside the results."""

import csv
import json
import re

import numpy as np
import pandas as pd
from helpers import codes, invoke, linear_links, one_pair
from pytest import approx

import tollwise
from tollwise.results.link_columns import with_input_columns

# A priced road of two links takes 10 + 0.01 x in all, beside a free one that takes 20 + 0.02 x.
ROADS = linear_links((1, 3, 5, 0.005), (3, 2, 5, 0.005), (1, 2, 20, 0.02))
NODES = {"node_id": [1, 2, 3], "x": [0, 2, 1], "y": [0, 0, 1]}
AREA = {"name": "area", "links": [1, 2], "per": "trip", "max": 60, "toll_factors": {"buses": 0}}
CLASSES = [{"name": "cars", "trips": one_pair(900)}, {"name": "buses", "trips": one_pair(100)}]


def solved(prices, values, **more):
    problem = tollwise.build({"links": ROADS, "nodes": NODES}, CLASSES, prices, **more)
    return tollwise.Assignment(problem).solve(values)


def report_text(result, folder):
    page = tollwise.save(result, folder).read_text("utf-8")
    return " ".join(
        re.sub("<[^>]*>", " ", page[page.index("<main>") : page.index("</main>")]).split()
    )


def test_a_price_per_trip_counts_each_trip_once(tmp_path):
    """At a price of 12 the road has 600 of its 1,000 trips: 500 cars, and 100 exempt buses."""
    flows = solved([AREA], [12])
    (row,) = flows.by_price.to_dict("records")
    counts = ("before", "kept", "diverted", "lost", "paying", "exempt")
    assert [row[f"traffic_{name}"] for name in counts] == approx([1000, 600, 400, 0, 500, 100])
    assert (row["traffic_unit"], row["revenue"]) == ("trips", approx(12 * 500))
    assert row["travel_time"] == approx(600 * 16)
    for table in (flows.by_class, flows.by_value_of_time):
        found = table[["traffic_kept", "traffic_paying", "traffic_exempt"]].to_numpy()
        assert found == approx(np.array([[500, 500, 0], [100, 0, 100]]))
    assert flows.by_class.crossings.tolist() == approx([1000, 200])

    text = report_text(flows, tmp_path)
    assert "Trips that pay 500 of 1,000 trips made; 100 exempt" in text
    assert "Trips that use priced links 1,000 600 -40%" in text
    assert "Crossings of priced links 2,000 1,200 -40%" in text


def test_a_price_per_trip_is_no_part_of_a_link_s_price(tmp_path):
    flows = solved([AREA, {"name": "bridge", "links": [2], "max": 9}], [9, 3])
    assert flows.links.price.tolist() == [0, 3, 0]
    assert flows.links.price_per_trip.tolist() == [9, 9, 0]
    assert flows.by_price.traffic_paying.tolist() == approx([500, 600])
    assert "Charges paid 1,100" in report_text(flows, tmp_path)
    features = json.loads((tmp_path / "links.geojson").read_text())["features"]
    assert [features[1]["properties"][key] for key in ("price", "price_per_trip")] == [3, 9]
    hover_texts = tollwise.figures(flows)["map"].data[-1].text
    assert hover_texts[1].endswith("<br>price 3<br>price 9, once for a trip")


def test_a_price_by_crossing_counts_crossings_and_sets_the_exempt_apart(tmp_path):
    flows = solved([AREA | {"per": "crossing"}], [6])
    (row,) = flows.by_price.to_dict("records")
    counts = [row[f"traffic_{name}"] for name in ("kept", "paying", "exempt", "unit")]
    assert counts == [approx(1200), approx(1000), approx(200), "crossings"]
    words = "Crossings of priced links 1,200 -40% against no prices; 200 exempt"
    assert words in report_text(flows, tmp_path)


def test_throughput_still_counts_crossings():
    assert solved([AREA], [12], objective="throughput").value == approx(1200)


def test_each_fifth_of_a_spread_counts_its_trips_once():
    demand = {"trips": one_pair(1000), "value_of_time": {"mean": 1, "sigma": 0.5}}
    problem = tollwise.build(ROADS, demand, [AREA | {"toll_factors": {}}])
    flows = tollwise.Assignment(problem).solve([12])
    bands = flows.by_value_of_time
    assert bands.traffic_paying.tolist()[-2:] == approx([200, 200])
    assert bands.traffic_kept.sum() == approx(flows.revenue / 12)


def test_a_price_per_trip_counts_only_in_its_periods():
    periods = [{"name": "am", "weight": 2}, {"name": "night"}]
    flows = solved([AREA | {"periods": ["am"]}], [12], period=periods)
    assert flows.by_class.traffic_kept.tolist() == approx([500, 100, 0, 0])
    assert flows.by_class.crossings.tolist() == approx([1000, 200, 1800, 200])


def test_a_price_that_only_the_exempt_face_is_not_held_back_by_its_max():
    price = AREA | {"min": 50}
    problem = tollwise.build(ROADS, CLASSES, [price])
    solution = tollwise.solve(problem, "local", start={"area": 60})
    assert solution.prices == {"area": 60} and "price_at_bound" not in codes(solution)
    assert "only exempt vehicles use it" in solution.summary()


def test_the_area_charge_leads_with_the_trips_that_pay(tmp_path):
    invoke("init", tmp_path, "--study", "area-charge")
    flows = tollwise.Assignment(tollwise.load(tmp_path)).solve([2.7])
    assert "Trips that pay 10,603 of 18,238 trips made" in report_text(flows, tmp_path / "out")
    classes = flows.by_class
    assert (classes.traffic_kept * [2.7, 2.7, 5.4]).tolist() == approx(classes.revenue.tolist())
    assert (classes.traffic_before < classes.trips_before).all()


RESULT_COLUMNS = [
    "link_id",
    "from_node",
    "to_node",
    "flow",
    "time",
    "price",
    "revenue",
    "fixed_toll",
    "flow_before",
    "time_before",
    "vc",
    "speed",
    "vc_before",
    "speed_before",
    "price_per_trip",
    "length",
]


def test_links_have_their_length_and_the_input_s_columns(tmp_path):
    more = {"length": [1, 2, 4], "area": ["=east", "=east", "west"], "@lanes": [1, 2, 3]}
    more |= {"flow": [7, 8, 9], "Revenue": ["a", "b", "c"], "input.flow": [0, 0, 1]}
    problem = tollwise.build({"links": ROADS | more, "nodes": NODES}, one_pair(1000))
    flows = tollwise.Assignment(problem).solve()
    links = flows.links
    inputs = ["free_flow_time", "coefficient", "power", "area", "@lanes", "input.flow"]
    assert list(links) == [*RESULT_COLUMNS, *inputs, "input.Revenue", "input.input.flow"]
    assert (links.flow * links.length).groupby(links.area).sum().to_dict() == approx(
        {"=east": 3000, "west": 0}, abs=1e-6
    )
    assert links["input.flow"].tolist() == [7, 8, 9]

    tollwise.save(flows, tmp_path)
    first = next(csv.DictReader((tmp_path / "links.csv").read_text().splitlines()))
    assert (first["area"], first["'@lanes"], first["length"]) == ("'=east", "1", "1.0")
    feature = json.loads((tmp_path / "links.geojson").read_text())["features"][0]
    assert list(feature["properties"]) == list(links) and feature["properties"]["area"] == "=east"


def test_periods_may_have_different_rows_and_classes(tmp_path):
    links = {name: 2 * column for name, column in (ROADS | {"link_id": [1, 2, 3]}).items()}
    links |= {"period": ["am"] * 3 + ["pm"] * 3, "sign": ["1", "2", "3", "=a", "b", "c"]}
    periods = [{"name": name, "rows": {"period": name}} for name in ("am", "pm")]
    classes = [*CLASSES, {"name": "vans", "trips": one_pair(5), "period": "pm"}]
    flows = tollwise.Assignment(tollwise.build(links, classes, period=periods)).solve()
    columns = list(flows.links)
    inputs = ["free_flow_time", "coefficient", "power", "sign"]
    assert columns[columns.index("vehicles.vans") + 1 :] == [*RESULT_COLUMNS[-2:], *inputs]
    tollwise.save(flows, tmp_path)
    assert pd.read_csv(tmp_path / "links.csv").sign.tolist() == ["1", "2", "3", "'=a", "b", "c"]


def test_a_column_that_a_period_lacks_is_blank_there():
    more = [{"lanes": [3, 3, 1]}, {"area": ["a", "b", "c"]}]
    networks = [tollwise.build(ROADS | columns, one_pair(9)).network for columns in more]
    table = with_input_columns({"price_per_trip": np.zeros(6)}, networks)
    assert table["lanes"].tolist() == approx([3, 3, 1, *[np.nan] * 3], nan_ok=True)
    assert table["area"].tolist() == ["", "", "", "a", "b", "c"]
