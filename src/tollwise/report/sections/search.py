"""What a search saw: the objective around the best prices, and how the search progressed."""

from tollwise.report.figures.objective import contour_chart, progress_chart, slice_chart
from tollwise.report.page import Figures, folded, grid, note, section
from tollwise.search.landscape import Slice
from tollwise.search.solution import Solution
from tollwise.search.surface import Surface

_OPEN_SLICES = 6  # two rows of charts on a wide screen. The others are folded away


def slice_section(solution: Solution, slices: list[Slice], figures: Figures) -> str:
    """Return a chart of the objective along each price."""
    if not slices:
        return ""
    sentences = [
        "Each chart moves one price and holds the others at their best. The shaded range keeps "
        "99% of the gain. A steep side is a cliff: a little too much loses the traffic."
    ]
    if any(cut.flat_from < cut.prices[-1] for cut in slices):
        sentences.append("A chart that stops short of the price's max is flat from there on.")
    if solution.problem.has_targets:
        sentences.append("Where the line is grey, a target is missed.")
    if len(slices) < len(solution.prices):
        sentences.append(
            f"These are for the {len(slices)} of {len(solution.prices):,} prices that earn most."
        )
    if len(slices) > _OPEN_SLICES:
        earned = solution.problem.named(abs(solution.flows.earnings))
        slices = sorted(slices, key=lambda cut: -earned[cut.name])
    plots = [figures.plot(f"slice.{c.name}", slice_chart(solution, c), c.name) for c in slices]
    first, rest = grid(plots[:_OPEN_SLICES]), plots[_OPEN_SLICES:]
    more = folded(f"{len(rest)} more", grid(rest)) if rest else ""
    return section("If a price is set wrong", note(*sentences), first, more)


def contour_section(solution: Solution, surface: Surface | None, figures: Figures) -> str:
    """Return the objective's level curves, which only a problem with two prices has."""
    if surface is None:
        return ""
    words = (
        "Level curves on a grid, which can miss a narrow peak. The line joins the search's best "
        "points."
    )
    if solution.problem.has_targets or len(solution.problem.price_set.rows):
        words += " Where the colour is faint, a target or a constraint is not met."
    chart = figures.plot("contours", contour_chart(surface, solution))
    return section("Both prices at once", note(words), chart)


def progress_section(solution: Solution, figures: Figures) -> str:
    """Return what the search spent, with a chart if it made several gains or proved a bound."""
    chart = figures.plot("progress", progress_chart(solution))
    gained = len({row.value for row in solution.records if not row.shortfall}) > 2
    shown = chart if gained or solution.bound is not None else ""
    return section("The search", note(solution.effort()), shown)
