"""Centroids are closed to through traffic in every period, whichever classes travel in it."""

import tollwise


def test_node_types_mark_centroids_in_periods_with_different_classes():
    # Only trucks may use the last link, so the period without trucks gets a network of its own.
    links = {
        "from_node": [1, 2, 1, 1],
        "to_node": [2, 3, 3, 4],
        "free_flow_time": [1, 1, 9, 1],
        "capacity": [100] * 4,
        "allowed_uses": ["", "", "", "truck"],
    }
    nodes = {"node_id": [1, 2, 3, 4], "node_type": ["centroid"] * 3 + ["junction"]}
    trips = {"origin": [1], "destination": [3], "trips": [5]}
    problem = tollwise.build(
        {"links": links, "nodes": nodes},
        [{"trips": trips, "name": "sov"}, {"trips": trips, "name": "truck", "period": "am"}],
        period=[{"name": "am"}, {"name": "pm"}],
    )
    through = [period.network.through.tolist() for period in problem.periods]
    assert through == [[False, False, False, True]] * 2
