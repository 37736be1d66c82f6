"""What the report says, in the order that a reader needs it."""

from collections.abc import Sequence
from html import escape

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.io.results import Result
from tollwise.model.wording import brief_numbers, counted, number, percent_change, signed_number
from tollwise.report import opening, schedule
from tollwise.report.figures import MOST_MAPS, draw
from tollwise.report.map import changes
from tollwise.report.page import document, folded, grid, paragraph, plot, section, table, titled
from tollwise.report.payers import payer_section
from tollwise.report.provenance import provenance_section
from tollwise.report.risk import risk_opening, risk_sections
from tollwise.report.selection import about_users, user_rows, users
from tollwise.report.style import Figure
from tollwise.report.targets import target_section
from tollwise.report.totals import grand_total, leading_periods
from tollwise.search.landscape import Landscape, Slice
from tollwise.search.solution import Solution
from tollwise.search.surface import Surface
from tollwise.uncertainty.result import Risk

_OPEN_SLICES = 6  # the others are folded away
_OPEN_WARNINGS = 3


def render(result: Result, landscape: Landscape, selections: Sequence[str] = ()) -> str:
    """The report on any result, as HTML. `selections` are the names given to `--select-link`."""
    figures = draw(result, landscape, selections)
    if isinstance(result, Surface):
        body = _on_surface(result, figures)
    elif isinstance(result, Risk):
        body = [_header(result, *risk_opening(result)), *risk_sections(result, figures)]
    else:
        body = _on_flows(result, landscape.slices, figures, selections)
    title, scenario = result.problem.captions.title, result.problem.provenance.scenario
    title = title or "Tollwise report" + f": {scenario}" * bool(scenario)
    return document(title, [*body, provenance_section(result)])


def _header(result: Result, headline: str, words: str, prices: str = "") -> str:
    notices = list(result.warnings)
    if isinstance(result, Flows | Solution):
        notices += (result if isinstance(result, Flows) else result.flows).table_warnings
    # Those about the input come first in a result, and are the less urgent.
    notices.sort(key=lambda notice: notice in result.problem.warnings)
    warnings = [paragraph(f"Warning ({code}): {message}", "warning") for code, message in notices]
    if rest := warnings[_OPEN_WARNINGS:]:
        warnings[_OPEN_WARNINGS:] = [folded(counted(len(rest), "more warning"), "".join(rest))]
    units = opening.about_units(result.problem)
    return f"<header><h1>{escape(headline)}</h1>{words}{units}{prices}{''.join(warnings)}</header>"


def _on_surface(surface: Surface, figures: dict[str, Figure]) -> list[str]:
    held = ", ".join(f"{name} = {number(value)}" for name, value in surface.held.items())
    words = paragraph(surface.summary(), "lead") + paragraph(f"Held fixed: {held}." * bool(held))
    headline = f"{surface.problem.goal.label} over {' and '.join(surface.names)}"
    titles = {"curve": "The curve", "surface": "The surface", "contours": "Level curves"}
    sections = [section(titles[name], plot(figure)) for name, figure in figures.items()]
    return [_header(surface, headline, words), *sections]


def _on_flows(
    result: Flows | Solution,
    slices: list[Slice],
    figures: dict[str, Figure],
    selections: Sequence[str],
) -> list[str]:
    flows, solution = (result, None) if isinstance(result, Flows) else (result.flows, result)
    problem = flows.problem
    prices = schedule.price_table(flows, slices) if problem.prices else ""
    by_period = schedule.schedule_table(problem, flows.prices)
    words = opening.main_figures(flows, solution)
    body = [_header(result, opening.headline(flows), words, by_period or prices)]
    if problem.has_named_periods:
        body.append(schedule.period_section(flows, figures))
    if by_period:
        body.append(section("Price by price", prices))
    if problem.has_targets:
        body.append(target_section(flows, result.table("targets"), figures))
    if problem.prices:
        body.append(_before_and_after(flows))
    if "map" in figures:
        body.append(_maps(flows, figures))
    if flows.revenue:
        body.append(payer_section(flows, figures))
    body += [_selection(flows, name, figures) for name in selections]
    return body + (_search(solution, slices, figures) if solution else [])


def _before_and_after(flows: Flows) -> str:
    problem, captions, total = flows.problem, flows.problem.captions, grand_total(flows)
    measures = {
        f"Revenue ({captions.money_unit})": (total.get("revenue_before", 0.0), flows.revenue),
        "Trips between zones": (total["trips_before"], flows.trips),
        f"Travel time ({captions.unit('time')})": (total["travel_time_before"], flows.travel_time),
        "Vehicles on priced links": (total["traffic_before"], total["traffic_kept"]),
    }
    rows = [
        ["", "Current prices" if problem.current.any() else "No prices", "These prices", "Change"]
    ]
    rows += [
        [name, *brief_numbers([old, new]), percent_change(new, old)]
        for name, (old, new) in measures.items()
    ]
    surplus = signed_number(round(total["consumer_surplus"], 6))
    rows.append([f"Travellers' gain after tolls ({captions.money_unit})", "", "", surplus])
    note = (
        "The travellers' gain is their consumer surplus: what the time saved is worth, less what "
        "they pay."
    )
    if total["trips_within_zones"]:
        note += (
            f" {number(total['trips_within_zones'])} more trips stay within a zone and use no link."
        )
    return section("Before and after", table(rows), paragraph(note, "note"))


def _maps(flows: Flows, figures: dict[str, Figure]) -> str:
    periods = leading_periods(flows, MOST_MAPS)
    note = "Each direction of a road is drawn on its own right-hand side."
    if (change := changes([own for _, own in periods])) is not None:
        note += (
            f" Wider lines changed more, by up to {number(abs(change).max(), 3)} passenger-car "
            "units."
        )
    if len(periods) < len(flows.periods):
        note += f" Shown are the {len(periods)} periods that earn most each time."
    (first, _), *others = periods
    plots = {first: figures["map"]} | {name: figures[f"map.{name}"] for name, _ in others}
    ordered = "".join(
        plot(plots[own.name], own.name) for own in flows.problem.periods if own.name in plots
    )
    wide, high = (np.ptp(figures["map"]["layout"][own]["range"]) for own in ("xaxis", "yaxis"))
    return section(
        "Where the traffic goes", paragraph(note, "note"), grid(ordered) if high > wide else ordered
    )


def _selection(flows: Flows, name: str, figures: dict[str, Figure]) -> str:
    found, period = users(flows, name), leading_periods(flows, 1)[0][0]
    tables = [table(titled(rows)) for rows in user_rows(found)]
    caption = "Where they drive" + f", in period {period}" * bool(period)
    chart = plot(figures[f"selection.{name}"], caption) if f"selection.{name}" in figures else ""
    is_price = any(own.startswith(name) for own in flows.problem.price_names)
    return section(
        f"Who uses {'' if is_price else 'link '}{name}",
        paragraph(about_users(flows.problem, name, found)),
        grid(tables),
        chart,
    )


def _search(solution: Solution, slices: list[Slice], figures: dict[str, Figure]) -> list[str]:
    sections = []
    if slices:
        note = (
            "Each chart moves one price and holds the others at their best. The shaded range keeps "
            "99% of the gain. A steep side is a cliff: a little too much loses the traffic."
        )
        if any(cut.flat_from < cut.prices[-1] for cut in slices):
            note += " A chart that stops short of the price's max is flat from there on."
        if solution.problem.has_targets:
            note += " Where the line is grey, a target is missed."
        if len(slices) < len(solution.prices):
            note += (
                f" These are for the {len(slices)} of {len(solution.prices):,} prices that earn "
                "most."
            )
        earned = solution.problem.named(abs(solution.flows.earnings))
        if len(slices) > _OPEN_SLICES:
            slices = sorted(slices, key=lambda cut: -earned[cut.name])
        plots = [plot(figures[f"slice.{cut.name}"], cut.name) for cut in slices]
        first, rest = grid(plots[:_OPEN_SLICES]), plots[_OPEN_SLICES:]
        more = folded(f"{len(rest)} more", grid(rest)) if rest else ""
        sections.append(section("If a price is set wrong", paragraph(note, "note"), first, more))
    if "contours" in figures:
        note = (
            "Level curves on a grid, which can miss a narrow peak. The line joins the search's "
            "best points."
        )
        if solution.problem.has_targets or len(solution.problem.price_set.rows):
            note += " Where the colour is faint, a target or a constraint is not met."
        sections.append(
            section("Both prices at once", paragraph(note, "note"), plot(figures["contours"]))
        )
    gained = len({row.value for row in solution.records if not row.shortfall}) > 2
    chart = plot(figures["progress"]) if gained or solution.bound is not None else ""
    return [*sections, section("The search", paragraph(solution.effort(), "note"), chart)]
