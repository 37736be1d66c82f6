"""Skims and select-link analysis, against SciPy and against the result's own tables."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from conftest import PROBLEMS
from helpers import invoke, linear_links, one_pair, random_problem, refused, some_slow
from pytest import approx
from scipy.sparse.csgraph import dijkstra
from scipy.stats import lognorm

import tollwise

KINDS = ("time", "distance", "toll", "cost")


def bayside(name, share=0.05):
    problem = tollwise.load(PROBLEMS / "bayside" / f"{name}.toml")
    return tollwise.Assignment(problem).solve(share * problem.price_set.high)


def sparse_trips(seed, zones=9):
    """Most pairs have none, and the last zone has none at all."""
    rng = np.random.default_rng(seed)
    trips = rng.uniform(0, 200, (zones, zones)) * (rng.random((zones, zones)) < 0.3)
    trips[-1] = trips[:, -1] = 0
    return trips


@pytest.mark.parametrize("seed", range(4))
def test_skims_match_dijkstra_and_the_pairs(seed):
    classes = [
        {"trips": sparse_trips(seed), "value_of_time": 2, "distance_weight": 0.4},
        {"trips": sparse_trips(seed + 9), "toll_factor": 3, "pce": 2, "banned_links": [30, 31]},
    ]
    problem = random_problem(seed, classes, prices=8)
    flows, network = tollwise.Assignment(problem).solve(np.full(8, 0.4), 1e-12), problem.network
    skims, zones = flows.skims(), [str(zone) for zone in range(1, 10)]
    assert list(skims) == [f"class{k}_{kind}" for k in (0, 1) for kind in KINDS]
    nodes = [network.node_index[zone] for zone in zones]
    for own, weight in zip(problem.periods[0].classes, (0.4, 0), strict=True):
        money = own.toll_factor * flows.links.price.to_numpy()
        cost = flows.link_time + weight * network.length + money / own.value_of_time
        graph = np.full((14, 14), np.inf)
        np.minimum.at(graph, (network.tail, network.head), np.where(own.banned, np.inf, cost))
        time, distance, toll, whole = (skims[f"{own.name}_{kind}"] for kind in KINDS)
        assert list(whole.index) == list(whole.columns) == zones
        assert whole.to_numpy() == approx(dijkstra(graph)[np.ix_(nodes, nodes)], rel=1e-9)
        parts = time + weight * distance + toll / own.value_of_time
        assert parts.to_numpy() == approx(whole.to_numpy(), rel=1e-6)
        for row in flows.pairs[flows.pairs["class"] == own.name].itertuples():
            for kind in KINDS:
                assert skims[f"{own.name}_{kind}"].loc[row.origin, row.destination] == getattr(
                    row, kind
                )


def test_skims_heed_turns_centroids_and_prices_per_trip():
    links = linear_links((1, 4, 1, 0), (4, 2, 2, 0), (4, 5, 3, 0), (5, 3, 4, 0), (2, 3, 0.5, 0))
    turns = {"from_node": [4], "via_node": [5], "to_node": [3], "penalty": [0.25]}
    network = {
        "links": links | {"length": [1, 2, 4, 8, 16]},
        "turns": turns,
        "through_zones": False,
    }
    trips = {"origin": [1, 2], "destination": [2, 3], "trips": [10, 10]}
    price = {"name": "area", "links": [3, 4], "per": "trip", "max": 9}
    toll = {"links": [1], "amount": 1.5}
    problem = tollwise.build(
        network, {"trips": trips, "value_of_time": 2}, [price], fixed_toll=[toll]
    )
    skims = tollwise.Assignment(problem).solve([6]).skims()
    found = {name: matrix.loc["1", "3"] for name, matrix in skims.items()}
    expected = {"time": 8.25, "distance": 13, "toll": 6, "cost": 12, "fixed_toll": 1.5}
    assert found == approx({f"all_{kind}": value for kind, value in expected.items()})
    assert [skims["all_time"].loc["3", zone] for zone in "13"] == [np.inf, 0]


def test_a_pair_without_trips_has_the_means_of_its_spread():
    links = linear_links((1, 2, 10, 0), (1, 2, 20, 0), (2, 3, 1, 0), (1, 3, 5, 0))
    trips = {"origin": [1, 2], "destination": [3, 3], "trips": [5, 5]}
    demand = {"trips": trips, "value_of_time": {"mean": 0.3, "sigma": 0.8}}
    problem = tollwise.build(links, demand, [{"name": "toll", "links": [1], "max": 9}])
    skims = tollwise.Assignment(problem).solve([4]).skims()
    paying = lognorm(0.8, scale=0.3 * np.exp(-0.32)).sf(4 / 10)
    assert skims["all_toll"].loc["1", "2"] == approx(4 * paying)
    assert skims["all_time"].loc["1", "2"] == approx(20 - 10 * paying)


def test_the_openmatrix_package_opens_the_skims(tmp_path):
    openmatrix = pytest.importorskip("openmatrix")
    flows = bayside("periods")
    tollwise.save(flows, tmp_path, skims=True)
    with openmatrix.open_file(str(tmp_path / "skims.omx")) as file:
        assert set(file.list_matrices()) == set(skims := flows.skims()) >= {"peak_cars_time"}
        assert (tuple(file.shape()), list(file.mapping("zone"))) == ((5, 5), [1, 2, 3, 4, 5])
        assert np.array_equal(file["day_cars_cost"][:], skims["day_cars_cost"])


def test_zones_and_classes_with_any_names(tmp_path):
    demand = {"name": "hov/2", "trips": one_pair(5, "Zoë", "Mill")}
    problem = tollwise.build(linear_links(("Zoë", "Mill", 3, 0)), demand)
    tollwise.save(tollwise.Assignment(problem).solve(), tmp_path, skims=True)
    with h5py.File(tmp_path / "skims.omx") as file:
        assert [zone.decode() for zone in file["lookup/zone"]] == ["Mill", "Zoë"]
        assert file["data/hov_2_time"][1, 0] == 3


@pytest.mark.parametrize("name", some_slow(["plain", "turns", "periods", "spread", "all"], "all"))
def test_select_link_trips_add_up_to_the_flow(name):
    flows = bayside(name)
    found, keys = flows.select_link({"road": ["express", "ring"]}), ["link_id"]
    keys = ["period", *keys] if flows.problem.has_named_periods else keys
    links = flows.links.set_index(keys)
    sums = found.groupby(keys).flow.sum()
    assert len(sums) > 1 and sums.to_numpy() == approx(links.flow[sums.index].to_numpy(), rel=1e-12)
    cars = found[found["class"] == "cars"].groupby(keys).trips.sum()
    expected = links.get("vehicles.cars", links.flow)[cars.index]
    assert cars.to_numpy() == approx(expected.to_numpy(), rel=1e-5)
    own = flows.select_link(9, by="link").set_index(keys).flow
    assert own[own.index.get_level_values("link_id") == "9"].sum() == approx(
        flows.links.flow[flows.links.link_id == "9"].sum()
    )


@pytest.mark.parametrize("per", ["crossing", "trip"])
def test_the_users_of_a_link_are_traced_both_ways(per):
    """Zones 1 and 2 feed a corridor of two parallel links, which leads on to zones 5 and 6."""
    feeders = [(1, 3, 1, 0), (2, 3, 1, 0), (4, 5, 1, 0), (4, 6, 1, 0)]
    links = linear_links((3, 4, 10, 0.01), (3, 4, 10, 0.03), *feeders)
    trips = {"origin": [1, 1, 2], "destination": [5, 6, 6], "trips": [100, 200, 500]}
    price = {"name": "toll", "links": [1], "max": 9, "per": per}
    flows = tollwise.Assignment(tollwise.build(links, trips, [price])).solve([0], 1e-13)
    pairs = flows.select_link("toll").set_index(["origin", "destination"]).trips
    volume = flows.select_link("toll", by="link").set_index("link_id").flow.to_dict()
    assert volume["1"] == approx(600) == approx(pairs.sum()) and "2" not in volume
    assert volume["3"] + volume["4"] == approx(600) == approx(volume["5"] + volume["6"])
    assert volume["4"] == approx(pairs["2", "6"])
    if per == "crossing":  # by proportionality
        assert pairs.tolist() == approx([75, 150, 375])
    both = flows.select_link([1, 6], by="link").set_index("link_id").flow
    assert both["6"] == approx(700 + volume["6"])


def test_select_link_refuses_what_it_cannot_find(city):
    flows = tollwise.Assignment(city).solve()
    for links, words in (("brigde", "Did you mean 'bridge'"), ([999], "no link"), ([], "at least")):
        with refused(words):
            flows.select_link(links)
    with refused("'pair' or 'link'"):
        flows.select_link("bridge", by="zone")


def test_from_the_command_line(example, tmp_path):
    options = ["--price", "bridge=2", "--skims", "--select-link", "bridge", "--select-link", "3"]
    found = json.loads(invoke("assign", example, *options, "--out", tmp_path, "--json").stdout)
    users = pd.read_csv(tmp_path / "select_link.csv").groupby("selection").trips.sum()
    assert (
        users["bridge"] == approx(found["revenue"] / 2) == found["select_link"]["bridge"]["trips"]
    )
    assert users["3"] == approx(pd.read_csv(tmp_path / "links.csv").flow[2])
    assert "Who uses bridge" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "skims.omx").exists()
    assert "from zone" in invoke("solve", example, "--method", "cyclic", *options[3:5]).stdout
    assert "needs --out" in invoke("solve", example, "--skims").stderr


def test_files_of_other_prices_do_not_pass_for_these(example, tmp_path):
    def assign(price, *more):
        done = invoke("assign", example, "--price", f"bridge={price}", "--out", tmp_path, *more)
        return done.stderr, {file.name for file in tmp_path.glob("s[ke]*")}

    first = assign(2, "--skims", "--select-link", "bridge")[1]
    skims = (tmp_path / "skims.omx").read_bytes()
    assert assign(2)[1] == first == {"skims.omx", "select_link.csv", "select_link_flows.csv"}
    said, files = assign(3, "--select-link", "bridge")
    assert files == first - {"skims.omx"} | {"skims.1.omx"}
    assert "now skims.1.omx" in said and (tmp_path / "skims.1.omx").read_bytes() == skims
