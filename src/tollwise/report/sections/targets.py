"""The section on how speeds and flows stand against their targets.

A target limits the speed, the flow or the v/c on each of some links. Its tightest links are those
that come closest to missing the limit, or that miss it by most.
"""

import numpy as np

from tollwise.core.tables import Row, Table, from_rows
from tollwise.equilibrium.shadow_prices import LOOSENING
from tollwise.model.problem import Problem
from tollwise.model.targets import Target
from tollwise.report.figures import style
from tollwise.report.page import Figures, note, section, table, titled
from tollwise.report.totals import baseline
from tollwise.results.flows import Flows
from tollwise.results.period_flows import PeriodFlows
from tollwise.results.text_tables import target_rows, target_words

_MOST_LINKS = 14  # A chart shows this many links, counting a link once for each period.
_MOST_CHARTS = 4  # Further targets are only in the table.


def target_section(flows: Flows, targets: Table, figures: Figures) -> str:
    """Return charts and a table of the tightest links.

    `targets` is the result's table of targets. That of a solution has a column `gain`, which is
    what a slightly looser limit would be worth.
    """
    problem = flows.problem
    if not problem.has_targets:
        return ""
    by_target: dict[tuple[int, str, float], list[Row]] = {}
    for part in flows.periods:
        for target in part.period.targets:
            key = target.number, target.kind, target.limit
            by_target.setdefault(key, []).extend(_tightest_first(part, target))
    plots = []
    for (number, measure, limit), links in list(by_target.items())[:_MOST_CHARTS]:
        chart = _chart(problem, measure, limit, from_rows(links))
        caption = f"Target: {target_words(problem, measure, limit)}"
        plots.append(figures.plot(f"target.{number}.{measure}", chart, caption))
    words = "Links with the same figures are drawn once. The margin is a percentage of the limit."
    if "gain" in targets:
        words += (
            f" The gain is roughly how much the objective would improve with a {LOOSENING:.0%} "
            f"looser limit, in {problem.captions.unit(problem.goal.unit)}. It is 0 if the limit "
            "does not bind."
        )
    labels = 3 if problem.has_named_periods else 2  # These columns become one, to fit a phone.
    rows = [
        [f"{', '.join(row[: labels - 1])}\n{row[labels - 1]}", *row[labels:]]
        for row in target_rows(problem, targets)
    ]
    rows[0][0] = "target, and its tightest link"
    return section("Against the targets", *plots, table(titled(rows)), note(words))


def _tightest_first(flows: PeriodFlows, target: Target) -> list[Row]:
    """Return a row for each link of a target, with its measure before and after pricing.

    Consecutive links often have the same figures, and then only the first is kept.
    """
    network, links = flows.period.network, flows.table("links")
    prefix = f"{flows.period.name}: " if flows.period.name else ""
    before = target.achieved(network, links["flow_before"], links["time_before"])
    after = target.achieved(network, links["flow"], links["time"])
    figures = zip(target.miss(after), before, after, target.links, strict=True)
    distinct: dict[str, Row] = {}
    for miss, old, new, link in sorted(figures, reverse=True):
        road = network.link_names[link] if network.link_names else ""
        name = f"{road} ({network.link_ids[link]})" if road else network.describe_link(link)
        row = {"name": prefix + name, "miss": miss, "before": old, "after": new}
        distinct.setdefault(f"{old:.3g} {new:.3g}", row)
    return list(distinct.values())


def _chart(problem: Problem, measure: str, limit: float, links: Table) -> style.Figure:
    """Return a chart with a row for each tight link, on which a line joins before and after."""
    tightest = np.sort(np.argsort(-links["miss"], kind="stable")[:_MOST_LINKS])
    places = np.arange(len(tightest))
    before, after = (np.c_[links[when][tightest], places] for when in ("before", "after"))
    top, bottom = -0.6, len(places) - 0.4
    traces = [
        style.line(np.c_[before, after, np.full_like(after, np.nan)], "", style.DARK_GREY, width=1),
        style.line([[limit, top], [limit, bottom]], "target", style.RED, dash="dash"),
        style.markers(before, baseline(problem), color=style.DARK_GREY, size=9),
        style.markers(after, "these prices", color=style.BLUE, size=12),
    ]
    speed = problem.captions.speed or "length units an hour"
    titles = {"min_speed": f"Speed ({speed})", "max_vc": "Flow over capacity"}
    across = style.axis(titles.get(measure, "Flow (passenger-car units)"))
    down = style.category_axis(links["name"][tightest].tolist(), 30, range=[bottom, top])
    return style.figure(traces, 130 + 26 * len(places), xaxis=across, yaxis=down)
