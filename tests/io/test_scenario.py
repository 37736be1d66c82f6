import shutil

import pytest
from helpers import linear_links, message, one_pair, refused, two_routes
from pytest import approx

import tollwise
from tollwise.core import limits


@pytest.fixture
def edited(example, tmp_path):
    def load(old, new):
        shutil.copytree(example.parent, tmp_path, dirs_exist_ok=True)
        text = example.read_text()
        assert old in text
        (tmp_path / "scenario.toml").write_text(text.replace(old, new, 1))
        return tollwise.load(tmp_path / "scenario.toml")

    return load


@pytest.mark.parametrize(
    ("old", "new", "pattern"),
    [
        ("objective =", "objectiv =", "unknown key 'objectiv'. Did you mean 'objective'"),
        (
            "max = 10",
            "maxi = 10",
            r"\[\[price\]\] number 1: unknown key 'maxi'. Did you mean 'max'",
        ),
        ("time_unit", "timeunit", r"\[network\]: unknown key"),
        ("objective =", "decimal =", r"belongs under \[network\] or"),
        ("max = 10", "", "'max' is missing"),
        ("max = 10", "max = nan", "max cannot be"),
        ("max = 10", "max = 10\nmin = 11", "min .11. is above max"),
        ("max = 10", "max = 10\nmin = -5", "bridge.*lowest allowed price is -0.625"),
        ("max = 10", "max = ", "not a valid scenario.*line"),
        (
            '"revenue"',
            '"profit"',
            "should be 'revenue', 'throughput', 'travel_time'.* or 'welfare'",
        ),
        ("[[demand]]", "[demand]", r"headed \[\[demand\]\]"),
        ('"links.csv"', '"link.csv"', "no such file. Did you mean 'links.csv'"),
        ('"14->19"', "999", "no link '999'"),
        ('"14->19"', '"14->20"', "no link '14->20'"),
        ('"14->19"', '"19->14"', "listed twice"),
        ('name = "tunnel"', 'name = "bridge"', "2 prices are named 'bridge'"),
        ('time_unit = "minute"', "", "needs the network's unit of time"),
        ('"15/h"', '"15 an hour"', "18/h"),
        ('"15/h"', "0", "above 0"),
        ("# elasticity = -0.3", "elasticity = 0.3", "elasticity cannot be"),
        ("# elasticity = -0.3", "scale = 0", "no trips"),
        ("# elasticity = -0.3", '[[demand]]\ntrips = "trips.csv"', "give each a name"),
        (
            "max = 10",
            "max = 10\n[[constraint]]\nterms = { bridge = 1, tunnel = 1 }\nmin = 21",
            "no prices meet",
        ),
        (
            "max = 10",
            "max = 10\n[[constraint]]\nterms = { brige = 1 }\nmin = 2",
            "Did you mean 'bridge'",
        ),
        ("max = 10", "max = 10\n[[constraint]]\nterms = { bridge = 1 }", "limits nothing"),
    ],
)
def test_mistakes_are_named(old, new, pattern, edited):
    with refused(pattern):
        edited(old, new)


def test_value_of_time_as_a_rate(city):
    assert city.periods[0].classes[0].value_of_time == 0.25


def test_each_and_unquoted_names_in_constraints(edited):
    problem = edited(
        "max = 10", "max = 10\neach = true\n[[constraint]]\nterms = { bridge.91 = 2 }\nmax = 3"
    )
    assert problem.price_names == ("bridge.91", "bridge.92", "tunnel")
    assert problem.price_set.rows.tolist() == [[2, 0, 0]]


def test_groups_lengths_and_fixed_tolls():
    links = linear_links((1, 2, 1, 0), (2, 3, 1, 0)) | {"length": [2, 3]}
    prices = [
        {"name": "distance", "links": [1, 2], "per": "length", "max": 9},
        {"name": "gate", "links": [2], "max": 9},
    ]
    problem = tollwise.build(
        links, one_pair(10, 1, 3), prices, fixed_toll=[{"links": [1], "amount": 100}]
    )
    flows = tollwise.Assignment(problem).solve([2, 7])
    assert flows.links.price.tolist() == [4, 13]
    assert (flows.revenue, flows.beckmann) == approx((170, 10 * (2 + 17 + 100)))


def test_the_lowest_allowed_subsidy_is_allowed():
    assert tollwise.Assignment(two_routes(min=-10)).solve().revenue == approx(-10_000)


@pytest.mark.parametrize(
    ("destination", "pattern"),
    [(1, r"30 trips \(2->1\) have no route"), (9, r"30 trips \(2->9\) name a zone")],
)
def test_trips_that_cannot_travel(destination, pattern):
    trips = {"origin": [1, 2], "destination": [2, destination], "trips": [1000, 30]}
    with refused(pattern + ".*drop_unroutable"):
        two_routes(trips)
    problem = two_routes({"trips": trips, "drop_unroutable": True})
    assert "30 trips" in message(problem, "trips_dropped")
    assert tollwise.Assignment(problem).solve().trips == 1000


def test_zones_of_a_table_can_be_closed_to_through_traffic():
    links = linear_links((1, 2, 1, 0), (2, 3, 1, 0), (1, 3, 9, 0))
    trips = {"origin": [1, 1], "destination": [2, 3], "trips": [1, 5]}
    problem = tollwise.build({"links": links, "through_zones": False}, trips)
    assert tollwise.Assignment(problem).solve().link_flow == approx([1, 0, 5])


@pytest.mark.parametrize("kind", ["bytes", "links", "nodes", "zones", "prices"])
def test_limits_of_size(kind, example, monkeypatch):
    assert limits.LIMITS["links"] > 100_000 and limits.LIMITS["zones"] > 5_000
    monkeypatch.setitem(limits.LIMITS, kind, 1)
    with refused(f"{kind} is past the limit of 1"):
        tollwise.load(example)
