"""The sections of the report on an equilibrium, in the order that a reader needs them.

To add a section, write it in `sections`, and add a line to `equilibrium_outline`.
"""

from collections.abc import Sequence

from tollwise.optimize.solution import Solution
from tollwise.report.page import Figures, section
from tollwise.report.sections.header import equilibrium_header
from tollwise.report.sections.objective import search_sections
from tollwise.report.sections.payers import payer_section
from tollwise.report.sections.prices import period_section, price_table, schedule_table
from tollwise.report.sections.select_link import select_link_section
from tollwise.report.sections.targets import target_section
from tollwise.report.sections.traffic import before_and_after_section, traffic_section
from tollwise.results.flows import Flows
from tollwise.studies.landscape import Landscape


def equilibrium_outline(
    result: Flows | Solution, landscape: Landscape, selections: Sequence[str], figures: Figures
) -> list[str]:
    """Return the sections of the report of `assign` or `solve`, as HTML.

    `landscape` has samples of the objective around a solution's prices. `selections` are the names
    that were given to `--select-link`. The sections' figures are added to `figures`.
    """
    flows, solution = (result.flows, result) if isinstance(result, Solution) else (result, None)
    prices = price_table(flows, landscape.slices)
    schedule = schedule_table(flows.problem, flows.prices)
    return [
        equilibrium_header(flows, solution, schedule or prices),
        period_section(flows, figures),
        section("Price by price", prices) if schedule else "",
        target_section(flows, result.table("targets"), figures),
        before_and_after_section(flows),
        traffic_section(flows, figures),
        payer_section(flows, figures),
        *(select_link_section(flows, name, figures) for name in selections),
        *(search_sections(solution, landscape, figures) if solution else []),
    ]
