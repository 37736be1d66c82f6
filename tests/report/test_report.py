import csv
import os
import re
import shutil

import numpy as np
import pytest
from helpers import codes, invoke, linear_links, one_pair, random_problem, some_slow, two_routes
from pytest import approx
from scipy.stats import lognorm

import tollwise
from tollwise.cli.describe import describe_flows
from tollwise.publish.saving import landscape

HOSTILE = ["<script>alert(1)</script>", "=1+1", "<b>[red]x\x1b[2J"]


@pytest.fixture(scope="module")
def hostile():
    links = linear_links(("@a", "-b", 10, 0.01), ("@a", "-b", 20, 0.02), ("@a", "-b", 25, 0.02)) | {
        "link_id": HOSTILE
    }
    nodes = {"node_id": ["@a", "-b"], "x": [0, 1], "y": [0, 1]}
    prices = [{"name": name, "links": [name], "max": 40} for name in HOSTILE[:2]]
    classes = [{"name": name, "trips": one_pair(500, "@a", "-b")} for name in HOSTILE[1:]]
    return tollwise.solve(tollwise.build({"links": links, "nodes": nodes}, classes, prices))


@pytest.fixture(scope="module")
def browser():
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    flags = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--enable-unsafe-swiftshader",
    ]
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=flags)


def visit(browser, path, width=1280):
    """Open a report, and return the page with whatever it should not have done."""
    page, faults = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("console", lambda line: faults.append(line.text) if line.type == "error" else None)
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on(
        "request",
        lambda request: (
            None
            if request.url == path.as_uri() or request.url.startswith(("data:", "blob:"))
            else faults.append(request.url)
        ),
    )
    page.goto(path.as_uri())
    page.wait_for_selector(".main-svg")
    page.wait_for_function(
        "[...document.querySelectorAll('.plot[data-drawn]')].every(own => "
        "own.style.getPropertyValue('--shape'))"
    )
    return page, faults


@pytest.mark.parametrize("width", some_slow([1280, 360], 1280))
def test_reports_open_offline_without_errors(width, browser, city, tmp_path):
    results = {
        6: tollwise.solve(city, prove=0.01),
        2: tollwise.surface(city, city.price_names, points=9),
        1: tollwise.Assignment(city).solve(),
    }
    for plots, result in results.items():
        page, faults = visit(browser, tollwise.save(result, tmp_path / str(plots)), width)
        assert page.locator(".js-plotly-plot").count() == plots
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert faults == []


def test_names_stay_text_in_the_page(browser, hostile, tmp_path):
    page, faults = visit(browser, tollwise.save(hostile, tmp_path))
    assert HOSTILE[0] in page.inner_text("header")
    assert any(
        title.startswith("<script>alert") for title in page.locator(".xtitle").all_text_contents()
    )
    assert (faults, page.locator("main b").count()) == ([], 0)


def test_names_stay_text_in_tables_and_summaries(hostile, tmp_path):
    tollwise.save(hostile, tmp_path)
    tollwise.save(tollwise.surface(hostile.problem, "=1+1", points=3), tmp_path)
    for path in tmp_path.glob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@", "-b"))]
    assert "'=1+1,'@a,'-b" in (tmp_path / "links.1.csv").read_text()
    assert HOSTILE[0] in hostile.summary()
    assert "<script>" not in hostile._repr_html_() and "&lt;script&gt;" in hostile._repr_html_()


def test_control_characters_do_not_reach_the_terminal():
    assert "\x1b" not in tollwise.solve(two_routes(name=HOSTILE[2], max=5)).summary()


def test_the_range_that_keeps_99_percent():
    (cut,) = landscape(tollwise.solve(two_routes())).slices
    assert cut.safe == approx((13.5, 16.5), abs=0.01)
    (cut,) = landscape(tollwise.solve(two_routes(objective="travel_time"))).slices
    assert cut.safe == approx((4.5, 5.5), abs=0.01)


def test_the_report_leads_with_the_answer(tmp_path):
    page = tollwise.save(tollwise.solve(two_routes(max=10)), tmp_path).read_text()
    opening = page[page.index("<header>") : page.index("</header>")]
    assert "This price earns 6,667 time units" in opening
    assert "not proved" in opening and "price_at_bound" in opening
    assert not (tmp_path / "links.geojson").exists()


def test_figures_from_python(city):
    figures = tollwise.figures(tollwise.solve(city))
    assert list(figures) == ["map", "slice.bridge", "slice.tunnel", "contours", "progress", "zones"]
    assert figures["contours"].layout.xaxis.title.text == "bridge ($ per crossing)"
    assert list(tollwise.figures(tollwise.surface(city, "bridge", points=5))) == ["curve"]
    assert list(tollwise.figures(tollwise.surface(city, city.price_names, points=3))) == [
        "surface",
        "contours",
    ]


@pytest.mark.slow
def test_a_map_of_berlin_is_small_and_light(browser, tntp, data, tmp_path):
    nodes = {"nodes": data("tntp", "Berlin-Center", "berlin-center_node.tntp")}
    problem = tntp(
        "Berlin-Center", nodes, [{"name": "toll", "links": range(9000, 9400), "max": 50}]
    )
    path = tollwise.save(tollwise.Assignment(problem, 2).solve([20], 1e-6), tmp_path)
    page, faults = visit(browser, path)
    assert path.stat().st_size < 15e6
    assert (faults, page.locator("svg *").count() < 3000) == ([], True)


# What a page must not have: text of a chart that overlaps other text, or that is cut off.
CLASHES = """() => {
  const found = [];
  for (const plot of document.querySelectorAll(".js-plotly-plot")) {
    const frame = plot.getBoundingClientRect();
    const boxes = [...plot.querySelectorAll("text")].filter((own) => own.textContent.trim())
      .map((own) => [own.textContent, own.getBoundingClientRect()]).filter(([, box]) => box.width);
    boxes.forEach(([words, a], at) => {
      if (a.left < frame.left - 2 || a.right > frame.right + 2) found.push(words);
      for (const [others, b] of boxes.slice(at + 1)) {
        const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
        const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
        if (across > 3 && down > 4) found.push(`${words} / ${others}`);
      }
    });
  }
  return found;
}"""


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 375])
def test_nothing_overlaps_in_a_whole_study(width, browser, tmp_path):
    invoke("init", tmp_path, "--study", "express-lanes")
    problem, prices = tollwise.load(tmp_path), {"inbound.am": 2.5, "outbound.pm": 1.75}
    solution = tollwise.solve(problem, "local", start=prices)
    risk = tollwise.risk(problem, prices, {"demand": 0.1, "value_of_time.cars": 0.2}, draws=16)
    for result, more in ((solution, {"select_link": "inbound"}), (risk, {})):
        page, faults = visit(browser, tollwise.save(result, tmp_path / "out", **more), width)
        assert (faults, page.evaluate(CLASHES)) == ([], [])
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator(".cards").bounding_box()["y"] < 400
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 690, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 690


def test_the_map_follows_a_road_s_geometry():
    links = linear_links((1, 2, 10, 0.01)) | {"geometry": ["LINESTRING (0 0, 5 10, 10 0)"]}
    flows = tollwise.Assignment(tollwise.build(links, one_pair(10))).solve()
    path = tollwise.figures(flows)["map"].layout.shapes[0].path
    points = [[float(own) for own in point.split(",")] for point in re.split("[ML]", path)[1:]]
    assert np.array(points) == approx(np.array([[0, 0], [0.5, 1], [1, 0]]), abs=0.01)


def test_charts_leave_out_flat_ground():
    """The road is empty from a toll of 30."""
    problem = two_routes(max=5000)
    low, high = tollwise.figures(tollwise.solve(problem))["slice.toll"].layout.xaxis.range
    assert low <= 0 and 30 <= high < 50
    curve = tollwise.figures(tollwise.surface(two_routes(max=500), "toll"))["curve"]
    assert (max(curve.data[0].x), curve.layout.xaxis.range[1] < 50) == (500, True)


def test_money_and_time_have_their_units(tmp_path):
    def words(demand, **more):
        links = {"links": linear_links((1, 2, 10, 0.01), (1, 2, 20, 0.02)), "time_unit": "min"}
        toll = {"name": "toll", "links": [1], "max": 60}
        found = tollwise.solve(
            tollwise.build(links, {"trips": one_pair(1000), **demand}, toll, **more)
        )
        return found.summary() + tollwise.save(found, tmp_path).read_text()

    assert "Revenue: 7,500 minutes\n" in (text := words({})) and "are in minutes, since" in text
    assert "Set currency" in words(rate := {"value_of_time": "30/h"})
    assert "earns €3,750 in a day" in words(rate, currency="€", span="a day")
    assert "Revenue: 3,750 CHF" in (text := words(rate, currency="CHF")) and "Set curr" not in text


def test_many_prices_are_summed_up_and_an_empty_link_is_explained():
    links = linear_links(*[(1, 2, 10 + k, 0.01) for k in range(40)])
    links["name"] = [f"Road {k}" for k in range(40)]
    price = {"name": "p", "links": list(range(1, 41)), "each": True, "max": 99}
    problem = tollwise.build(links, one_pair(1000), [price])
    flows = tollwise.Assignment(problem).solve({"p.1": 90, "p.2": 1, "p.3": 1e-20})
    text = describe_flows(flows)
    assert text.count("\n") < 30 and "leaves 28 prices" in text and "e-" not in text.split("gap")[0]
    assert re.search(r"p\.1 .*link 1 \(Road 0, 1->2\) +its links are empty", text)
    assert "as would any higher price" in " ".join(text.split())


def test_what_a_search_leaves_of_zero_is_zero():
    start = {"toll": 1e-20}
    found = tollwise.solve(two_routes(objective="throughput"), "local", start=start)
    assert found.prices == {"toll": 0}


def test_captive_trips_are_a_warning_only_for_revenue():
    links, toll = linear_links((1, 2, 10, 0.01)), {"name": "toll", "links": [1], "max": 9}
    for objective, expected in (("revenue", ["captive_demand"]), ("travel_time", [])):
        assert codes(tollwise.build(links, one_pair(9), toll, objective=objective)) == expected


def test_links_have_speed_and_vc():
    links = {"from_node": 1, "to_node": 2, "free_flow_time": [6, 60], "length": [5, 0], "b": [1, 0]}
    links |= {"capacity": [200, 50], "preload": [100, 0]}
    problem = tollwise.build({"links": links, "time_unit": "minute"}, one_pair(100))
    table = tollwise.Assignment(problem).solve().links
    assert table.vc.tolist() == approx([1, 0]) and table.speed[0] == approx(25)
    assert np.isnan(table.speed[1])


@pytest.mark.parametrize("elasticity", [None, -0.5])
def test_who_pays_adds_up(elasticity):
    spread = {"value_of_time": {"mean": 1, "sigma": 0.6}, "elasticity": elasticity}
    problem = random_problem(2, [spread, {"value_of_time": 3, "pce": 2}], prices=6)
    flows = tollwise.Assignment(problem).solve(np.full(6, 0.8))
    bands, classes = flows.by_value_of_time, flows.by_class.set_index("class")
    for name in ("revenue", "trips", "trips_before", "travel_time", "travel_time_before"):
        assert bands.groupby("class")[name].sum().to_numpy() == approx(classes[name].to_numpy())
    assert bands.trips_before[:5].to_numpy() == approx(classes.trips_before.iloc[0] / 5)
    assert (flows.by_zone.revenue.sum(), flows.by_zone.trips.sum()) == approx(
        (flows.revenue, flows.trips)
    )


def test_those_who_value_time_most_pay():
    """The toll is worth it to the top three tenths."""
    worth = lognorm(0.5, scale=np.exp(-0.125))
    demand = {"trips": one_pair(1000), "value_of_time": {"mean": 1, "sigma": 0.5}}
    toll = {"name": "toll", "links": [1], "max": 60}
    problem = tollwise.build(linear_links((1, 2, 10, 0), (1, 2, 20, 0)), demand, toll)
    bands = tollwise.Assignment(problem).solve([10 * worth.ppf(0.7)]).by_value_of_time
    assert bands.traffic_kept.tolist() == approx([0, 0, 0, 100, 200], abs=1e-6)
    assert bands.high[:4].to_numpy() == approx(worth.ppf([0.2, 0.4, 0.6, 0.8]))
