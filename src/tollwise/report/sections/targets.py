"""How speeds and flows stand against their targets."""

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.shadow_prices import LOOSENING
from tollwise.equilibrium.text_tables import target_rows, target_words
from tollwise.model.tables import Table
from tollwise.report.figures.targets import target_charts
from tollwise.report.page import Figures, note, section, table, titled


def target_section(flows: Flows, targets: Table, figures: Figures) -> str:
    """Return charts and a table of the tightest links. `targets` may have a solution's gains."""
    problem = flows.problem
    if not problem.has_targets:
        return ""
    plots = [
        figures.plot(
            f"target.{number}.{measure}", chart, f"Target: {target_words(problem, measure, limit)}"
        )
        for (number, measure, limit), chart in target_charts(flows).items()
    ]
    words = "Links whose figures are alike are drawn once. The margin is a part of the limit."
    if "gain" in targets:
        words += (
            f" The gain is roughly what a limit {LOOSENING:.0%} looser would bring, in "
            f"{problem.captions.unit(problem.goal.unit)}: 0 where it holds no price back."
        )
    labels = 3 if problem.has_named_periods else 2  # these columns become one, to fit a phone
    rows = [
        [f"{', '.join(row[: labels - 1])}\n{row[labels - 1]}", *row[labels:]]
        for row in target_rows(problem, targets)
    ]
    rows[0][0] = "target, and its tightest link"
    return section("Against the targets", *plots, table(titled(rows)), note(words))
