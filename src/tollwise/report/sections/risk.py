"""The report on a risk analysis."""

from tollwise.model.tables import length, rows_of
from tollwise.model.wording import round_number
from tollwise.report.figures.risk import risk_charts
from tollwise.report.page import Figures, cards, grid, note, paragraph, section, table, titled
from tollwise.report.sections.header import header
from tollwise.report.sections.prices import charge_table, schedule_table
from tollwise.report.totals import share
from tollwise.uncertainty.result import Risk


def _header(risk: Risk) -> str:
    captions, found = risk.problem.captions, risk.percentiles
    first = rows_of(risk.tables["drivers"])[0]
    is_known = first["share"] > 0.01 and all(own.code != "few_draws" for own in risk.warnings)

    def money(value: float) -> str:
        return captions.money(round_number(value))

    sentences, forecast = [], money(risk.forecast)
    if min(found["10"], risk.forecast) > 0:
        sentences.append(
            f"That is {share(found['10'], risk.forecast)} of the forecast, {forecast}."
        )
    elif risk.forecast:
        sentences.append(f"The forecast is {forecast}.")
    if is_known:
        sentences.append(
            f"The input that matters most is {first['input'].replace('_', ' ')}, with "
            f"{first['share']:.0%} of the variance."
        )
    if risk.targets_met is not None:
        sentences.append(f"The targets hold in {risk.targets_met:.0%} of draws.")
    figures = [
        ("Exceeded in 90% of draws", money(found["10"]), "P90, the 10th percentile"),
        ("Median", money(found["50"]), "P50"),
        ("Mean", money(risk.mean), f"of {length(risk.tables['draws']):,} draws"),
        ("Exceeded in 10% of draws", money(found["90"]), "P10, the 90th percentile"),
    ]
    headline = f"Nine times in ten, revenue{captions.in_span} is above {money(found['10'])}"
    lead = paragraph(" ".join(sentences), "lead") + cards(figures)
    return header(risk.problem, risk.warnings, headline, lead)


def risk_sections(risk: Risk, figures: Figures) -> list[str]:
    """Return the header, the spread of revenue, what drives it, and the prices that were held."""
    charts = risk_charts(risk)

    def pair(**captions: str) -> str:
        return grid(figures.plot(name, charts[name], words) for name, words in captions.items())

    method = (
        "Each draw multiplies each input by its own lognormal factor, whose median is 1, and "
        "finds the equilibrium again. The inputs are independent, and the prices do not respond. "
        "So this is the spread that those sigmas imply, with no error in the model."
    )
    effects = (
        "Low and high are as far off as an input is one time in ten. The bars give the mean "
        "revenue then, from a fit to the draws. What the shares leave of 100% comes from inputs "
        "acting together."
    )
    held = schedule_table(risk.problem, risk.prices) or charge_table(risk.problem, risk.prices)
    return [
        _header(risk),
        section(
            "The spread of revenue",
            pair(spread="How the draws fall", exceedance="The chance of earning more"),
            table(titled(risk.percentile_rows())),
            note(method),
        ),
        section(
            "What drives it",
            pair(
                drivers="Each input, low and high", first_driver="Each draw, by the first of them"
            ),
            table(titled(risk.driver_rows())),
            note(effects),
        ),
        section("The prices that were held", held),
    ]
