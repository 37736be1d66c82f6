"""Families of problems that the tests of several packages share."""

import csv
import itertools

import numpy as np
from helpers import ROOT, linear_links

import tollwise


def markets(count, objective="revenue", highest=1000, **more):
    """Apart from each other, they earn `y (d - y / 0.03)` each. Returns the problem, and each d."""
    trips = np.linspace(400, 1000, count)
    roads = [(k, k + count, *road) for k in range(count) for road in ((10, 0.01), (20, 0.02))]
    pairs = {"origin": np.arange(count), "destination": np.arange(count) + count, "trips": trips}
    price = {"name": "toll", "links": 2 * np.arange(count) + 1, "each": True, "max": highest}
    problem = tollwise.build(linear_links(*roads), pairs, price, objective=objective, **more)
    return problem, (10 + 0.02 * trips) / 0.03


def three_markets(**more):
    """Apart from each other, they earn `y (d - y / 0.03)` each, for d of 1000, 800 and 600."""
    roads = [
        (k, k + 10, time, slope) for k in (1, 2, 3) for time, slope in ((10, 0.01), (20, 0.02))
    ]
    trips = {"origin": [1, 2, 3], "destination": [11, 12, 13], "trips": [1000, 700, 400]}
    prices = [
        {"name": name, "links": [link], "max": 40}
        for name, link in zip("abc", (1, 3, 5), strict=True)
    ]
    return tollwise.build(linear_links(*roads), trips, prices, **more)


def known_values(name):
    with (ROOT / "problems" / "expected.csv").open() as file:
        return next(row for row in csv.DictReader(file) if row["problem"] == name)


def whole_numbers(seed, count=4):
    """A grid with whole times, whose best prices are therefore whole or nearly so."""
    rng, nodes = np.random.default_rng(seed), np.arange(16).reshape(4, 4)
    a = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    b = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    tail, head, time = np.append(a, b), np.append(b, a), rng.integers(3, 8, 48)
    priced = rng.choice(48, count, replace=False)
    time[priced] = 1
    pairs = rng.permutation(list(itertools.permutations(range(16), 2)))[:40]
    trips = {"origin": pairs[:, 0], "destination": pairs[:, 1], "trips": rng.integers(1, 50, 40)}
    links = linear_links(*zip(tail, head, time, 0 * time, strict=True))
    return tollwise.build(
        links, trips, {"name": "toll", "links": priced + 1, "each": True, "max": 7}
    )


def random_scenario(seed):
    rng, ring = np.random.default_rng(seed), np.arange(6)

    def maybe(chance, **keys):
        return keys if rng.random() < chance else {}

    chords = rng.permutation([(a, b) for a in ring for b in ring if 1 < abs(a - b) < 5])[:4].T
    tail, head = np.hstack([[ring, np.roll(ring, 1)], [np.roll(ring, 1), ring], chords]) + 1
    count = len(tail)
    links = {
        "from_node": tail,
        "to_node": head,
        "free_flow_time": rng.uniform(2, 9, count),
        "capacity": rng.uniform(40, 120, count),
        "length": rng.uniform(0.5, 2, count),
        "bridge": rng.choice([0, 0, 0, 0.1, 0.2, 0.3], count),
        "preload": rng.choice([0, 0, 20], count) * (seed % 2),
    }
    periods = [
        {
            "name": name,
            "weight": rng.uniform(1, 9),
            "scale": rng.uniform(0.6, 1.3),
            "capacity_factor": rng.uniform(1, 1.5),
        }
        for name in ("am", "pm")[: rng.choice([0, 2])]
    ]
    objective, demand = rng.choice(["revenue", "welfare", "travel_time", "throughput"]), []
    for number in range(rng.integers(1, 4)):
        pairs = rng.permutation([(a, b) for a in ring + 1 for b in ring + 1 if a != b])[:4]
        mean = rng.uniform(0.2, 1)
        demand.append(
            {
                "name": f"class{number}",
                "trips": {
                    "origin": pairs[:, 0],
                    "destination": pairs[:, 1],
                    "trips": rng.uniform(20, 70, 4),
                },
                "value_of_time": {"mean": mean, "sigma": rng.uniform(0.2, 1)}
                if rng.random() < 0.5
                else mean,
                "pce": rng.choice([1, 2]),
                "toll_factor": rng.uniform(0.5, 2),
                "curve": str(rng.choice(["linear", "exponential"])),
                **maybe(0.4 * (objective != "travel_time"), elasticity=-rng.uniform(0.2, 1.2)),
                **maybe(0.3, distance_weight=rng.uniform(0.1, 1)),
                **maybe(0.3, banned_links=[count]),
                **maybe(0.3 * bool(periods and number), period="pm"),
            }
        )
    prices = [
        {
            "name": name,
            "links": rng.choice(count, rng.integers(1, 5), replace=False) + 1,
            "per": str(rng.choice(["crossing", "length", "trip"])),
            "max": 4,
            "current": rng.choice([0, 0.4]),
            "by_period": bool(periods) and rng.random() < 0.5,
            **maybe(0.4, toll_factors={"class0": rng.choice([0, 0.25, 3])}),
            **maybe(0.3 * bool(periods), periods=["am"]),
        }
        for name in "abc"[: rng.integers(1, 4)]
    ]
    fixed = [{"column": "bridge", **maybe(0.5, toll_factors={"class0": 3})}][: rng.integers(2)]
    sections = {"demand": demand, "price": prices, "period": periods, "fixed_toll": fixed}
    return {"network": {"links": links}, **sections, "objective": str(objective)}
