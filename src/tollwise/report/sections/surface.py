"""The report on a surface: the objective over one or two prices."""

from tollwise.model.wording import number
from tollwise.report.figures.objective import contour_chart, curve_chart, surface_chart
from tollwise.report.page import Figures, paragraph, section
from tollwise.report.sections.header import header
from tollwise.search.surface import Surface


def surface_sections(surface: Surface, figures: Figures) -> list[str]:
    """Return the header, and then a curve for one price or two views for two."""
    words = paragraph(surface.summary(), "lead")
    if held := [f"{name} = {number(value)}" for name, value in surface.held.items()]:
        words += paragraph(f"Held fixed: {', '.join(held)}.")
    headline = f"{surface.problem.goal.label} over {' and '.join(surface.names)}"
    top = header(surface.problem, surface.warnings, headline, words)
    if len(surface.names) == 1:
        return [top, section("The curve", figures.plot("curve", curve_chart(surface)))]
    return [
        top,
        section("The surface", figures.plot("surface", surface_chart(surface))),
        section("Level curves", figures.plot("contours", contour_chart(surface))),
    ]
