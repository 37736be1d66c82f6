"""What the report says, in the order that a reader needs it."""

import platform
import shlex
from html import escape
from importlib.metadata import version
from pathlib import Path

from tollwise.equilibrium.flows import Flows
from tollwise.io.results import Result
from tollwise.model.problem import Problem
from tollwise.model.wording import number, percent_change, signed_number
from tollwise.report.figures import draw
from tollwise.report.page import document, paragraph, plot, section, table, verbatim
from tollwise.report.periods import mapped_period, weighted
from tollwise.report.style import Figure, unit_of
from tollwise.search.landscape import Landscape, Slice
from tollwise.search.solution import Solution, side_tables
from tollwise.search.surface import Surface


def render(result: Result, landscape: Landscape) -> str:
    """The report on any result, as HTML."""
    figures = draw(result, landscape)
    if isinstance(result, Surface):
        held = ", ".join(f"{name} = {number(value)}" for name, value in result.held.items())
        words = paragraph(result.summary(), "certainty") + paragraph(
            f"Held fixed: {held}." * bool(held)
        )
        body = [_opening(f"The objective over {' and '.join(result.names)}", words, result)]
        titles = {"curve": "The curve", "surface": "The surface", "contours": "Level curves"}
        body += [section(titles[name], plot(figure)) for name, figure in figures.items()]
    elif isinstance(result, Flows):
        words = paragraph("These prices were given, not searched for.", "certainty")
        body = [
            _opening(_headline(result), words + _prices(result, [], None), result),
            *_effects(result, figures),
        ]
    else:
        slices = landscape.slices
        words = paragraph(result.certainty(), "certainty") + _prices(result.flows, slices, result)
        body = [_opening(_headline(result.flows), words, result), *_effects(result.flows, figures)]
        body += _search(result, slices, figures)
    scenario = result.problem.provenance.scenario
    return document("Tollwise report" + f": {scenario}" * bool(scenario), [*body, _inputs(result)])


def _opening(headline: str, words: str, result: Result) -> str:
    notices = list(result.warnings)
    if not isinstance(result, Surface):
        notices += (result if isinstance(result, Flows) else result.flows).table_warnings
    warnings = (paragraph(f"Warning ({code}): {message}", "warning") for code, message in notices)
    return f"<header><h1>{escape(headline)}</h1>{words}{''.join(warnings)}</header>"


def _headline(flows: Flows) -> str:
    problem, earned = flows.problem, number(flows.revenue, 5)
    if not problem.prices:
        return (
            f"{number(flows.trips)} trips take {number(flows.travel_time)} "
            f"{unit_of(problem, 'time')}"
        )
    subject, verb = ("This price", "s") if len(problem.prices) == 1 else ("These prices", "")
    effect = problem.goal.effect(flows.value, flows.value_before)
    return f"{subject} {f'change{verb} {effect}, and ' * bool(effect)}earn{verb} {earned}"


def _prices(flows: Flows, slices: list[Slice], solution: Solution | None) -> str:
    others = "".join(
        table([[*map(str.capitalize, rows[0])], *rows[1:]]) for rows in side_tables(flows, solution)
    )
    if not flows.problem.prices:
        return others
    totals = weighted(flows, flows.by_price, "price").loc[list(flows.prices)]
    safe = {cut.name: " to ".join(number(edge, 4) for edge in cut.safe) for cut in slices}
    rows = [["Price", "Charge", "Keeps 99% within", "Earns", "Traffic kept"]]
    for price, row in zip(flows.problem.prices, totals.to_dict("records"), strict=True):
        charge = number(flows.prices[price.name], 4) + f" per {price.per}" * (
            price.per != "crossing"
        )
        kept = (
            f"{row['traffic_kept'] / row['traffic_before']:.0%}"
            if row["traffic_before"] > 0
            else "n/a"
        )
        rows.append(
            [
                price.name,
                charge,
                safe.get(price.name, "not sampled"),
                number(row["revenue"], 5),
                kept,
            ]
        )
    span = "all periods by weight" if flows.problem.periods else "the period that its trips cover"
    note = paragraph(f"Money is in the scenario's own unit, for {span}.", "note")
    return table(rows if slices else [row[:2] + row[3:] for row in rows]) + note + others


def _effects(flows: Flows, figures: dict[str, Figure]) -> list[str]:
    problem, classes = flows.problem, weighted(flows, flows.by_class, "class").reset_index()
    total = classes.drop(columns="class").sum()
    measures = [
        ("Revenue (money)", total.get("revenue_before", 0.0), flows.revenue),
        ("Trips between zones", total["trips_before"], flows.trips),
        (
            f"Travel time ({unit_of(problem, 'time')})",
            total["travel_time_before"],
            flows.travel_time,
        ),
        ("Vehicles on priced links", total["traffic_before"], total["traffic_kept"]),
    ]
    rows = [
        ["", "Current prices" if problem.current.any() else "Zero prices", "These prices", "Change"]
    ]
    rows += [
        [name, number(old, 5), number(new, 5), percent_change(new, old)]
        for name, old, new in measures
    ]
    rows.append(["Consumer surplus (money)", "", "", signed_number(total["consumer_surplus"])])
    parts = [table(rows)]
    if total["trips_within_zones"]:
        parts.append(
            paragraph(
                f"{number(total['trips_within_zones'])} more trips stay within a zone and "
                "use no link.",
                "note",
            )
        )
    if len(classes) > 1:
        columns = [
            "revenue",
            "trips",
            "trips_lost",
            "traffic_kept",
            "traffic_diverted",
            "consumer_surplus",
        ]
        rows = [["Class", *(column.replace("_", " ").capitalize() for column in columns)]]
        rows += [
            [row["class"], *(number(round(row[column], 4), 5) for column in columns)]
            for row in classes.to_dict("records")
        ]
        parts.append(table(rows))
    sections = [section("Before and after", *parts)]
    if "map" in figures:
        name, flows = mapped_period(flows)
        largest = (flows.links["flow"] - flows.links["flow_before"]).abs().max()
        widths = (
            f"Wider lines changed more, by up to {number(largest, 3)} passenger-car units. "
            * bool(largest > 1e-6 * flows.link_flow.max())
        )
        note = (
            f"This is period {name!r}, in which the priced links earn most. "
            * bool(name)
            + f"Each direction of a road is drawn on its own right-hand side. {widths}Point at an "
            "arrow for its figures."
        )
        sections.append(
            section("Where the traffic goes", paragraph(note, "note"), plot(figures["map"]))
        )
    return sections


def _search(solution: Solution, slices: list[Slice], figures: dict[str, Figure]) -> list[str]:
    sections = []
    if slices:
        note = (
            "Each chart moves one price and holds the others at their best. The shaded "
            "range keeps 99% "
            "of the gain. A steep side is a cliff: a little too much loses the traffic."
        )
        if solution.problem.checks:
            note += " Where the line is grey, a target is missed."
        if len(slices) < len(solution.prices):
            note += f" Shown are the {len(slices)} of {len(solution.prices)} prices that earn most."
        plots = "".join(plot(figures[f"slice.{cut.name}"], cut.name) for cut in slices)
        sections.append(
            section(
                "If a price is set wrong",
                paragraph(note, "note"),
                f'<div class="grid">{plots}</div>',
            )
        )
    if "contours" in figures:
        note = (
            "Level curves on a grid, which can miss a narrow peak. The line joins the search's "
            "best points."
        )
        sections.append(
            section("Both prices at once", paragraph(note, "note"), plot(figures["contours"]))
        )
    return [
        *sections,
        section("The search", paragraph(solution.effort(), "note"), plot(figures["progress"])),
    ]


def _inputs(result: Result) -> str:
    problem = result.problem
    provenance = problem.provenance
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("tollwise", "numba", "numpy", "scipy")
    )
    parts = (
        [verbatim(shlex.join(_command(result))), verbatim(provenance.text)]
        if provenance.scenario
        else []
    )
    if provenance.files:
        digests = "\n".join(f"{digest}  {Path(path).name}" for path, digest in provenance.files)
        parts += [paragraph("SHA-256 of the data files:", "note"), verbatim(digests)]
    versions = paragraph(
        f"{_size(problem)} Made with {packages}, on Python {platform.python_version()}.", "note"
    )
    return section("To run this again", *parts, versions)


def _command(result: Result) -> list[str]:
    def named(flag: str, prices: dict[str, float]) -> list[str]:
        return [word for name, value in prices.items() for word in (flag, f"{name}={value!r}")]

    scenario = result.problem.provenance.scenario
    if isinstance(result, Surface):
        points = ["--points", str(max(map(len, result.axes)))]
        return [
            "tollwise",
            "surface",
            scenario,
            *result.names,
            *points,
            *named("--price", result.held),
        ]
    if isinstance(result, Flows):
        return [
            "tollwise",
            "assign",
            scenario,
            *named("--price", result.prices),
            "--gap",
            repr(result.asked_gap),
        ]
    words = ["tollwise", "solve", scenario]
    for option, value in result.options.items():
        if value is not None:
            words += (
                named("--start", value)
                if option == "start"
                else [f"--{option.replace('_', '-')}", str(value)]
            )
    return words


def _size(problem: Problem) -> str:
    network = problem.network
    return (
        f"{len(network.tail):,} links, {len(network.node_ids):,} nodes and "
        f"{len(network.zone_ids):,} zones."
    )
