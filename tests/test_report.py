import csv
import os
import shutil

import pytest
from helpers import linear_links, one_pair, some_slow, two_routes
from pytest import approx

import tollwise
from tollwise.publish import landscape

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
    page.wait_for_selector("figure:last-of-type .main-svg")
    return page, faults


@pytest.mark.parametrize("width", some_slow([1280, 360], 1280))
def test_reports_open_offline_without_errors(width, browser, city, tmp_path):
    results = {
        5: tollwise.solve(city, prove=0.01),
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
    assert "'=1+1,'@a,'-b" in (tmp_path / "links.csv").read_text()
    assert HOSTILE[0] in hostile.summary()
    assert "<script>" not in hostile._repr_html_() and "&lt;script&gt;" in hostile._repr_html_()


def test_control_characters_do_not_reach_the_terminal():
    assert "\x1b" not in tollwise.solve(two_routes(name=HOSTILE[2], max=5)).summary()


def test_the_range_that_keeps_99_percent():
    (cut,), _ = landscape(tollwise.solve(two_routes()))
    assert cut.safe == approx((13.5, 16.5), abs=0.01)
    (cut,), _ = landscape(tollwise.solve(two_routes(objective="travel_time")))
    assert cut.safe == approx((4.5, 5.5), abs=0.01)


def test_the_report_leads_with_the_answer(tmp_path):
    page = tollwise.save(tollwise.solve(two_routes(max=10)), tmp_path).read_text()
    opening = page[page.index("<header>") : page.index("</header>")]
    assert "This price earns 6,666.7" in opening
    assert "not proved" in opening and "price_at_bound" in opening
    assert not (tmp_path / "links.geojson").exists()


def test_figures_from_python(city):
    figures = tollwise.figures(tollwise.solve(city))
    assert list(figures) == ["map", "slice.bridge", "slice.tunnel", "contours", "progress"]
    assert figures["contours"].layout.xaxis.title.text == "bridge (money per crossing)"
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
