"""The first screen of a report: the answer in plain words, its main figures, and any warnings.

The main figures are on cards, each with a name, a value in large type and a remark. Where a
function takes `targets`, they are rows of the table of targets: the tightest link of each target
in each period, which is the link that comes closest to missing the limit, or misses it by most.
"""

from collections.abc import Iterable
from html import escape

from tollwise.core.errors import Notice
from tollwise.core.formatting import counted, number, percent_change, round_number
from tollwise.core.tables import Row
from tollwise.model.problem import Problem
from tollwise.optimize.solution import Solution
from tollwise.report.page import cards, folded, note, paragraph
from tollwise.report.totals import baseline, grand_total, has_one_price_per_trip, money
from tollwise.results.flows import Flows
from tollwise.results.text_tables import target_words, tightest

_OPEN_WARNINGS = 3  # More would fill the first screen, and so are folded away.


def header(
    problem: Problem, notices: Iterable[Notice], headline: str, lead: str, prices: str = ""
) -> str:
    """Return the header of any report. `lead` and `prices` are HTML, and follow the headline."""
    # Warnings about the input come first in a result, but are the less urgent.
    notices = sorted(notices, key=lambda notice: notice in problem.warnings)
    warnings = [paragraph(f"Warning ({code}): {message}", "warning") for code, message in notices]
    if rest := warnings[_OPEN_WARNINGS:]:
        warnings[_OPEN_WARNINGS:] = [folded(counted(len(rest), "more warning"), "".join(rest))]
    totals = "Totals count each period as often as it occurs." if problem.has_named_periods else ""
    units = note(f"{totals} {problem.captions.about_money}".strip())
    return f"<header><h1>{escape(headline)}</h1>{lead}{units}{prices}{''.join(warnings)}</header>"


def equilibrium_header(flows: Flows, solution: Solution | None, prices: str) -> str:
    """Return the header of a report on some flows. `prices` is the HTML of their table."""
    problem, captions = flows.problem, flows.problem.captions
    if problem.prices:
        targets = tightest(flows.table("targets"))
        headline = _headline(flows, targets)
        lead = paragraph(_aim(solution), "lead") + cards(_main_figures(flows, targets))
    else:
        time = captions.total_time(flows.travel_time)
        headline = f"{round_number(flows.trips)} trips take {time}{captions.in_span}"
        lead = paragraph("The scenario has no prices. This is its equilibrium.", "lead")
    notices = [*(solution or flows).warnings, *flows.table_warnings]
    return header(problem, notices, headline, lead, prices)


def _headline(flows: Flows, targets: list[Row]) -> str:
    """Say what the prices do to the targets, to the objective and to revenue."""
    problem, captions, revenue = flows.problem, flows.problem.captions, round(flows.revenue, 6)
    clauses = [
        _against_targets(targets) if targets else "",
        problem.goal.effect(flows.value, flows.value_before, captions),
        f"{'cost' if revenue < 0 else 'earn'} {money(problem, abs(revenue))}{captions.in_span}",
    ]
    subject, clauses = "These prices", list(filter(None, clauses))
    if len(problem.prices) == 1:  # Each clause begins with a verb, which then takes an "s".
        subject, clauses = "This price", [clause.replace(" ", "s ", 1) for clause in clauses]
    *others, last = clauses
    return f"{subject} {', '.join(others)} and {last}" if others else f"{subject} {last}"


def _against_targets(targets: list[Row]) -> str:
    """Return a clause such as "meet the speed target" or "fall short of 1 of the 3 targets"."""
    every = {(row["target"], row["measure"]) for row in targets}
    missed = {(row["target"], row["measure"]) for row in targets if not row["met"]}
    name = "speed target" if all(measure == "min_speed" for _, measure in every) else "target"
    which = f"the {name}s" if len(every) > 1 else f"the {name}"
    if 0 < len(missed) < len(every):
        which = f"{len(missed)} of the {len(every)} {name}s"
    return f"{'fall short of' if missed else 'meet'} {which}"


def _aim(solution: Solution | None) -> str:
    """Say what was asked for, and how sure the answer is."""
    if solution is None:
        return "The prices were given, not searched for."
    problem = solution.problem
    aim = f"the {'most' if problem.sense > 0 else 'least'} {problem.goal.label.lower()}"
    within = " within the targets" if problem.has_targets else ""
    return f"The aim was {aim}{within}. {solution.certainty()}"


def _main_figures(flows: Flows, targets: list[Row]) -> list[tuple[str, str, str]]:
    """Return the name, the value and a remark for each card."""
    problem, captions, total = flows.problem, flows.problem.captions, grand_total(flows)
    against = f"against {baseline(problem)}"
    span = "over all periods" if problem.has_named_periods else "in the time that the trips cover"
    before, after = total["travel_time_before"], flows.travel_time
    time = f"{captions.total_time(abs(after - before))} {'more' if after > before else 'less'}"
    if abs(after - before) <= 1e-9 * before:
        time = against
    figures = [
        ("Revenue", money(problem, round(flows.revenue, 6)), captions.in_span.strip() or span),
        _traffic_card(flows, total),
        ("Time on the whole network", percent_change(after, before), time),
    ]
    if targets:
        worst = min(targets, key=lambda row: row["margin"])
        unit = captions.speed if worst["measure"] == "min_speed" else ""
        achieved = f"{number(worst['achieved'], 3)} {unit}".strip()
        limit = target_words(problem, worst["measure"], worst["limit"])
        figures.append(("Tightest link", achieved, f"target: {limit}"))
    elif problem.elastic:
        change = percent_change(flows.trips, total["trips_before"])
        figures.append(("Trips made", change, against))
    return figures


def _traffic_card(flows: Flows, total: dict[str, float]) -> tuple[str, str, str]:
    """Return the card on priced traffic, in trips or in crossings as the prices are charged.

    `total` is the `grand_total` of the flows. Amounts are rounded to six places, so that rounding
    error in the equilibrium shows as zero.
    """
    problem, amount = flows.problem, total["traffic_paying"]
    if has_one_price_per_trip(problem):
        name, remark = "Trips that pay", f"of {round_number(flows.trips)} trips made"
    elif any(price.per == "trip" for price in problem.prices):
        name, remark = "Charges paid", "a price per trip counts once, and others at each crossing"
    else:
        amount, before = total["crossings"], total["crossings_before"]
        change = f"{percent_change(amount, before)} against" if round(before, 6) else "none with"
        name, remark = "Crossings of priced links", f"{change} {baseline(problem)}"
    if exempt := round(total["traffic_exempt"], 6):
        remark += f"; {round_number(exempt)} exempt"
    return name, round_number(round(amount, 6)), remark
