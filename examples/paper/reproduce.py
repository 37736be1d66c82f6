"""Rerun "A global descent heuristic for bilevel network pricing" from its authors' own network.

Prints the paper's two tables beside ours, and draws what its Figures 1 to 8 show.
"""

import argparse
from pathlib import Path

import numpy as np
import plotly.graph_objects as go

import tollwise

METHODS = ("grid", "cyclic-grid", "cyclic")

# For each example: the fixed tolls on links 2 and 29, the highest price, the paper's best revenue,
# and its time and revenue for each method.
EXAMPLES = {
    1: (
        (15, 20),
        30,
        53301.383,
        [("4 h 23 min 42 s", 53288.987), ("7 min 13 s", 53288.987), ("1 min 42 s", 53293.986)],
    ),
    2: (
        (0.5, 0.6),
        5,
        4722.839,
        [("4 h 15 min 51 s", 4722.814), ("29 min 33 s", 4722.814), ("49.5 s", 4722.071)],
    ),
}


def variant(net, tolls, highest, power=1, factor=1.0, demand=1.0, priced=(10, 21)):
    """The network with link times `t0 + factor * m * x**power`, and its demand scaled."""
    network = tollwise.build(net, net).network
    nodes = np.array(network.node_ids)
    links = {
        "from_node": nodes[network.tail],
        "to_node": nodes[network.head],
        "free_flow_time": network.free_flow_time,
        "coefficient": factor * network.delay,
        "power": power,
    }
    places = {"node_id": nodes, "x": network.coordinates[:, 0], "y": network.coordinates[:, 1]}
    fixed = [
        {"links": [link], "amount": toll}
        for link, toll in zip((2, 29), tolls, strict=True)
        if link not in priced
    ]
    prices = [{"name": f"y{link}", "links": [link], "max": highest} for link in priced]
    return tollwise.build(
        {"links": links, "nodes": places}, {"trips": net, "scale": demand}, prices, fixed_toll=fixed
    )


def print_table(net, number):
    tolls, highest, benchmark, published = EXAMPLES[number]
    problem = variant(net, tolls, highest)
    print(f"\nExample {number}")
    print("method            paper: time     revenue   ours: time     revenue  solves")
    rows = [
        (method, *row, tollwise.solve(problem, method))
        for method, row in zip(METHODS, published, strict=True)
    ]
    best = tollwise.solve(problem, prove=1e-4)
    for name, time, revenue, ours in [*rows, ("best", "", benchmark, best)]:
        theirs = f"{name:<12}{time:>17}{revenue:>12.3f}"
        print(f"{theirs}{ours.seconds:>11.2f} s{ours.value:>12.3f}{ours.solves:>8}")
    print(f"Our best is by auto; status {best.status}, and no prices earn above {best.bound:.3f}.")


def whole_surface(net, **shape):
    """The surface out to where both links are empty, since the paper gives no ranges."""
    tolls, highest = EXAMPLES[1][0], 1.0
    assignment = tollwise.Assignment(variant(net, tolls, 1e12, **shape))
    while assignment.solve([highest, highest]).revenue > 1e-6:
        highest *= 1.25
    return tollwise.surface(
        variant(net, tolls, round(1.2 * highest), **shape), ["y10", "y21"], points=60
    )


def network_figure(problem):
    network, figure = problem.network, go.Figure()
    for link, (start, end) in enumerate(
        zip(network.coordinates[network.tail], network.coordinates[network.head], strict=True), 1
    ):
        right = (end - start)[::-1] * (1, -1) / np.hypot(*(end - start))
        tail, head = (start + part * (end - start) + 4 * right for part in (0.12, 0.88))
        label = start + 0.6 * (end - start) + 13 * right
        colour = "#d55e00" if link in (10, 21) else "#8a939c"
        figure.add_annotation(
            x=head[0],
            y=head[1],
            ax=tail[0],
            ay=tail[1],
            axref="x",
            ayref="y",
            arrowhead=2,
            arrowcolor=colour,
        )
        figure.add_annotation(x=label[0], y=label[1], text=str(link), showarrow=False)
    x, y = network.coordinates.T
    figure.add_scatter(
        x=x,
        y=y,
        text=network.node_ids,
        mode="markers+text",
        marker={"size": 26, "color": "#9fd3f2"},
    )
    hidden = {"visible": False}
    return figure.update_layout(
        xaxis=hidden, yaxis=hidden | {"scaleanchor": "x"}, plot_bgcolor="white", height=560
    )


def draw(net):
    """Each figure, by its caption."""
    tolls, highest = EXAMPLES[1][:2]
    problem = variant(net, tolls, highest)
    figures = {"Figure 1: the network, with priced links 10 and 21": network_figure(problem)}
    shapes = {
        "Figure 2: quadratic costs": {},
        "Figure 3: cubic costs": {"power": 2},
        "Figure 4: quartic costs": {"power": 3, "factor": 1e-3},
        "Figure 5: cubic costs and doubled demand": {"power": 2, "demand": 2},
    }
    for caption, shape in shapes.items():
        figures[caption] = tollwise.figures(whole_surface(net, **shape))["surface"]
    three = variant(net, tolls, highest, priced=(10, 21, 2))
    for held in three.price_names:
        others = [name for name in three.price_names if name != held]
        surface = tollwise.surface(three, others, points=60, prices={held: 15})
        figures[f"Figure 6: three prices, with {held} held at 15"] = tollwise.figures(surface)[
            "surface"
        ]
    figures["Figure 7: level curves"] = tollwise.figures(
        tollwise.surface(problem, problem.price_names, points=120)
    )["contours"]
    figures["Figure 8: the path of the cyclic search"] = tollwise.figures(
        tollwise.solve(problem, "cyclic")
    )["contours"]
    return figures


def main():
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("net", type=Path, help="steenbrink.net, from CiudadSim's examples")
    arguments.add_argument(
        "--out", type=Path, default=Path("results"), help="a folder for paper.html"
    )
    options = arguments.parse_args()
    try:
        for number in EXAMPLES:
            print_table(options.net, number)
    except tollwise.InputError as error:
        arguments.error(str(error))
    parts = [
        f"<h2>{caption}</h2>{figure.to_html(full_html=False, include_plotlyjs=at == 0)}"
        for at, (caption, figure) in enumerate(draw(options.net).items())
    ]
    options.out.mkdir(parents=True, exist_ok=True)
    opening = '<!DOCTYPE html><meta charset="utf-8"><title>The paper, redrawn</title>'
    body = f'<body style="font-family:sans-serif;max-width:900px;margin:auto">{"".join(parts)}'
    (options.out / "paper.html").write_text(opening + body, encoding="utf-8")
    print(f"\nFigures: {options.out / 'paper.html'}")


if __name__ == "__main__":
    main()
