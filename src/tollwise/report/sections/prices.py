"""The prices: each with what it earns, and as a schedule by period."""

import math

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.text_tables import (
    MOST_ROWS,
    about_prices,
    leading_prices,
    price_notes,
    where_charged,
)
from tollwise.model.price import Price
from tollwise.model.problem import Problem
from tollwise.model.tables import rows_of
from tollwise.model.wording import brief_numbers, number, numbers, round_number
from tollwise.report.page import folded, note, table
from tollwise.report.totals import share, summed
from tollwise.search.landscape import Slice

MOST_COLUMNS = 6  # of a schedule: as many as fit a sheet of paper, or can be told apart by colour


def schedule(problem: Problem, prices: dict[str, float]) -> dict[str, list[float]]:
    """For each toll, its price in each period, or NaN. It is empty unless some toll varies."""
    tolls: dict[str, list[float]] = {}
    for at, period in enumerate(problem.periods):
        for price in period.prices:
            own = price.name.removesuffix(f".{period.name}") + _per(problem, price, " ({})")
            tolls.setdefault(own, [math.nan] * len(problem.periods))[at] = prices[price.name]
    varies = len(tolls) < len(prices) or any(math.isnan(sum(own)) for own in tolls.values())
    return tolls if varies and min(len(tolls), len(problem.periods)) <= MOST_COLUMNS else {}


def schedule_table(problem: Problem, prices: dict[str, float]) -> str:
    """With tolls or periods as its rows, whichever are more. Nothing, if there is no schedule."""
    if not (tolls := schedule(problem, prices)):
        return ""
    cells = iter(charges(problem, [price for own in tolls.values() for price in own]))
    rows = [[f"Toll ({problem.captions.money_unit})", *(own.name for own in problem.periods)]]
    rows += [[name, *(next(cells) or "\u2013" for _ in own)] for name, own in tolls.items()]
    if len(problem.periods) > MOST_COLUMNS:
        rows = [list(column) for column in zip(*rows, strict=True)]
    return table(rows, MOST_ROWS if len(tolls) > MOST_COLUMNS else len(rows))


def charges(problem: Problem, prices: list[float]) -> list[str]:
    """A column of prices. Money with a name keeps its cents."""
    cells = numbers(prices, 4)
    if problem.captions.currency and all(len(own.partition(".")[2]) == 1 for own in cells if own):
        return [own and f"{own}0" for own in cells]
    return cells


def charge_table(problem: Problem, prices: dict[str, float]) -> str:
    """Each price and where it is charged, for a result that has no one equilibrium."""
    rows = [
        [own.name, where_charged(problem, own.links), f"{amount}\n{_per(problem, own)}"]
        for own, amount in zip(problem.prices, charges(problem, list(prices.values())), strict=True)
    ]
    header = ["Price", "Charged on", f"Charge ({problem.captions.money_unit})"]
    return table([header, *rows], MOST_ROWS)


def price_table(flows: Flows, slices: list[Slice]) -> str:
    """Those that earn most; and the rest, folded away."""
    if not flows.prices:
        return ""
    problem, values, notes = flows.problem, list(flows.prices.values()), price_notes(flows)
    by_price = summed(problem, flows.table("by_price"), ["price", "traffic_unit"])
    totals = {row["price"]: row for row in rows_of(by_price)}
    edges = {cut.name: [number(round(edge, 6), 3) for edge in cut.safe] for cut in slices}
    safe = {
        name: f"{low} to {high}" if low != high else f"{low} only"
        for name, (low, high) in edges.items()
    }
    unit, earned = problem.captions.money_unit, brief_numbers(flows.earnings.tolist())
    rows = [["Price", f"Charge ({unit})", "Keeps 99% within", f"Earns ({unit})", "Traffic kept"]]
    for price, charge, earns, remark in zip(
        problem.prices, charges(problem, values), earned, notes, strict=True
    ):
        traffic = totals[price.name]
        paying, exempt = (round(traffic[f"traffic_{who}"], 6) for who in ("paying", "exempt"))
        kept = share(traffic["traffic_kept"], round(traffic["traffic_before"], 6))
        rows.append(
            [
                f"{price.name}\n{where_charged(problem, price.links)}",
                f"{charge}\n{', '.join(filter(None, (_per(problem, price), remark)))}",
                safe.get(price.name, ""),
                f"{earns}\nfrom {round_number(paying)} {traffic['traffic_unit']}"
                if paying
                else earns,
                f"{kept}\n{round_number(exempt)} exempt" if exempt else kept,
            ]
        )
    header, *rows = rows if slices else [row[:2] + row[3:] for row in rows]
    shown = leading_prices(flows)
    parts = [table([header, *(rows[at] for at in shown)])]
    parts += [note(sentence) for sentence in about_prices(flows, shown)]
    if len(shown) < len(rows):
        parts.append(folded(f"All {len(rows):,} prices", table([header, *rows], most=len(rows))))
    return "".join(parts)


def _per(problem: Problem, price: Price, pattern: str = "{}") -> str:
    """What a price is paid for, unless that is a crossing."""
    return "" if price.per == "crossing" else pattern.format(problem.captions.per(price.per))
