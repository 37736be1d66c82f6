"""The sections on how the objective varies with the prices, and on the progress of a search.

A slice is the objective along one price, with the other prices held at their best. A surface is
the objective on a grid over one or two prices. The report of `tollwise surface` is also here.
"""

from tollwise.model.wording import number
from tollwise.report.figures import objective as charts
from tollwise.report.page import Figures, folded, grid, note, paragraph, section
from tollwise.report.sections.header import header
from tollwise.search.landscape import Slice
from tollwise.search.solution import Solution
from tollwise.search.surface import Surface

_OPEN_SLICES = 6  # These fill two rows on a wide screen. The other slices are folded away.


def slice_section(solution: Solution, slices: list[Slice], figures: Figures) -> str:
    """Return a chart of the objective along each price."""
    if not slices:
        return ""
    words = (
        "Each chart moves one price and holds the others at their best. The shaded range keeps "
        "99% of the gain. Where the curve is steep, a small error in the price costs much."
    )
    if any(cut.flat_from < cut.prices[-1] for cut in slices):
        words += " A chart that stops short of the price's max is flat from there on."
    if solution.problem.has_targets:
        words += " Where the line is grey, a target is missed."
    if len(slices) < len(solution.prices):
        words += (
            f" These are for the {len(slices)} of {len(solution.prices):,} prices that earn most."
        )
    if len(slices) > _OPEN_SLICES:
        earned = solution.problem.named(abs(solution.flows.earnings))
        slices = sorted(slices, key=lambda cut: -earned[cut.name])
    plots = [
        figures.plot(f"slice.{s.name}", charts.slice_chart(solution, s), s.name) for s in slices
    ]
    first, rest = plots[:_OPEN_SLICES], plots[_OPEN_SLICES:]
    more = folded(f"{len(rest)} more", grid(*rest)) if rest else ""
    return section("If a price is set wrong", note(words), grid(*first), more)


def contour_section(solution: Solution, surface: Surface | None, figures: Figures) -> str:
    """Return the contours of the objective. Only a problem with two prices has a `surface`."""
    if surface is None:
        return ""
    words = "The contours come from a grid, which can miss a narrow peak."
    if solution.problem.has_targets or len(solution.problem.price_set.rows):
        words += " Where the colour is faint, a target or a constraint is not met."
    chart = figures.plot("contours", charts.contour_chart(surface, solution))
    return section("Both prices at once", note(words), chart)


def progress_section(solution: Solution, figures: Figures) -> str:
    """Return what the search spent, with a chart if it made several gains or proved a bound."""
    chart = figures.plot("progress", charts.progress_chart(solution))
    gained = len({row.value for row in solution.records if not row.shortfall}) > 2
    shown = chart if gained or solution.bound is not None else ""
    return section("The search", note(solution.effort()), shown)


def surface_sections(surface: Surface, figures: Figures) -> list[str]:
    """Return the report on a surface: a header, then a curve for one price or two views for two."""
    words = paragraph(surface.summary(), "lead")
    if held := [f"{name} = {number(value)}" for name, value in surface.held.items()]:
        words += paragraph(f"Held fixed: {', '.join(held)}.")
    headline = f"{surface.problem.goal.label} over {' and '.join(surface.names)}"
    top = header(surface.problem, surface.warnings, headline, words)
    if len(surface.names) == 1:
        return [top, section("The curve", figures.plot("curve", charts.curve_chart(surface)))]
    solid = section("The surface", figures.plot("surface", charts.surface_chart(surface)))
    return [
        top,
        solid,
        section("Contours", figures.plot("contours", charts.contour_chart(surface))),
    ]
