"""The first screen of a report on flows: the answer in plain words, and its main figures."""

from tollwise.equilibrium.flows import Flows
from tollwise.model.problem import Problem
from tollwise.model.tables import Row
from tollwise.model.wording import number, percent_change, round_number
from tollwise.report.page import cards, paragraph
from tollwise.report.totals import grand_total
from tollwise.search.solution import Solution
from tollwise.search.standings import target_words, tightest


def headline(flows: Flows) -> str:
    """What the prices do: to the targets, to the objective and to revenue."""
    problem, captions = flows.problem, flows.problem.captions
    span = captions.in_span
    if not problem.prices:
        return (
            f"{round_number(flows.trips)} trips take {captions.total_time(flows.travel_time)}{span}"
        )
    deeds = [problem.goal.effect(flows.value, flows.value_before, captions)]
    if targets := _targets(flows):
        deeds.insert(0, _against(targets))
    revenue = round(flows.revenue, 6)
    earned = f"{'cost' if revenue < 0 else 'earn'} {captions.money(round_number(abs(revenue)))}"
    *others, last = filter(None, [*deeds, earned + span])
    if len(problem.prices) == 1:
        *others, last = (deed.replace(" ", "s ", 1) for deed in (*others, last))
    subject = "This price" if len(problem.prices) == 1 else "These prices"
    return f"{subject} {', '.join(others)}{' and ' * bool(others)}{last}"


def _against(targets: list[Row]) -> str:
    every = {(row["target"], row["measure"]) for row in targets}
    missed = {(row["target"], row["measure"]) for row in targets if not row["met"]}
    name = "speed " * all(measure == "min_speed" for _, measure in every) + "target"
    which = f"the {name}" + "s" * (len(every) > 1)
    if 0 < len(missed) < len(every):
        which = f"{len(missed)} of the {len(every)} {name}s"
    return f"{'fall short of' if missed else 'meet'} {which}"


def main_figures(flows: Flows, solution: Solution | None) -> str:
    """What was asked, how sure the answer is, and a card for each of a few figures."""
    problem, captions, total = flows.problem, flows.problem.captions, grand_total(flows)
    if not problem.prices:
        return paragraph("The scenario has no prices. This is its equilibrium.", "lead")
    words = "The prices were given, not searched for."
    if solution is not None:
        aim = f"the {'most' if problem.sense > 0 else 'least'} {problem.goal.label.lower()}"
        aim += " within the targets" * problem.has_targets
        words = f"The aim was {aim}. {solution.certainty()}"
    base = f"against {'current' if problem.current.any() else 'no'} prices"
    crossings = f"{percent_change(total['traffic_kept'], total['traffic_before'])} {base}"
    if not round(total["traffic_before"], 6):
        crossings = f"none with {base.removeprefix('against ')}"
    before, after = total["travel_time_before"], flows.travel_time
    time = f"{captions.total_time(abs(after - before))} {'more' if after > before else 'less'}"
    time = time if abs(after - before) > 1e-9 * before else base
    figures = [
        ("Revenue", captions.money(round_number(round(flows.revenue, 6))), _span(problem)),
        ("Vehicles on priced links", round_number(round(total["traffic_kept"], 6)), crossings),
        ("Time on the whole network", percent_change(after, before), time),
    ]
    if targets := _targets(flows):
        worst = min(targets, key=lambda row: row["margin"])
        speed = worst["measure"] == "min_speed"
        achieved = f"{number(worst['achieved'], 3)} {captions.speed * speed}".strip()
        limit = target_words(problem, worst["measure"], worst["limit"])
        figures.append(("Tightest link", achieved, f"target: {limit}"))
    elif problem.elastic:
        figures.append(("Trips made", percent_change(flows.trips, total["trips_before"]), base))
    return paragraph(words, "lead") + cards(figures)


def about_units(problem: Problem) -> str:
    """What the totals cover, and what money is, where the figures do not say."""
    totals = "Totals count each period as often as it occurs." * problem.has_named_periods
    return paragraph(f"{totals} {problem.captions.about_money}".strip(), "note")


def _span(problem: Problem) -> str:
    if problem.captions.span:
        return f"in {problem.captions.span}"
    return "over all periods" if problem.has_named_periods else "in the time that the trips cover"


def _targets(flows: Flows) -> list[Row]:
    return tightest(flows.table("targets")) if flows.problem.has_targets else []
