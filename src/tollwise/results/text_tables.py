"""Short tables of a result's prices, periods and targets, which are shown to people.

A function named `..._rows` returns rows of text, with the header first. The terminal, notebooks and
the report each lay those out differently. `targets` is the result's table of that name, with a
row for each link of each target. A target's tightest link is the one with the smallest margin.
"""

import math
from collections.abc import Sequence
from itertools import compress
from textwrap import wrap

import numpy as np

from tollwise.core.arrays import Flags, Ints
from tollwise.core.errors import first_few
from tollwise.core.formatting import counted, number, numbers, text_table
from tollwise.core.tables import Row, Table, rows_of
from tollwise.equilibrium.shadow_prices import LOOSENING
from tollwise.model.problem import Problem
from tollwise.results.flows import Flows

MOST_ROWS = 12  # A table with this many rows can be read at a glance.
_EMPTY = 1e-12  # Traffic below this fraction of all trips is only rounding error.
_AT_MAX = 1e-6  # A price within this fraction of its range from its max counts as at the max.
_EMPTIED = "its links are empty"


def text_tables(flows: Flows, targets: Table) -> list[str]:
    """Return the tables of prices, periods and targets, as far as a terminal can show them.

    `targets` is the flows' table of that name, to which a solution adds the column `gain`: what the
    objective would gain if that limit were a little looser.
    """
    tables = list(map(text_table, summary_rows(flows, targets)))
    if flows.prices:
        notes = about_prices(flows)
        if len(flows.prices) > MOST_ROWS:
            notes.append("To see all the prices, use --json or --out.")
        tables[0] = "\n".join([tables[0], *wrap(" ".join(notes), 100)])
    return tables


def summary_rows(flows: Flows, targets: Table) -> list[list[list[str]]]:
    """Return the rows of the tables of prices, periods and targets, for those that there are."""
    tables = [price_rows(flows)] if flows.prices else []
    if flows.problem.has_named_periods:
        tables.append(period_rows(flows))
    if flows.problem.has_targets:
        tables.append(target_rows(flows.problem, targets))
    return list(map(abridged, tables))


def _is_paid(flows: Flows) -> Flags:
    """Return which prices have any traffic that is not exempt from them."""
    by_period = [
        part.snapshot.layout.by_price(part.snapshot.flow, 1.0 * (part.period.rates.payers != 0))
        for part in flows.periods
    ]
    return flows.problem.sum_by_price(by_period) > _EMPTY * flows.trips


def at_max(flows: Flows) -> Flags:
    """Return which prices are held back by their max. A price that nobody pays is not."""
    price_set, prices = flows.problem.price_set, np.array(list(flows.prices.values()))
    near = price_set.high <= prices + _AT_MAX * price_set.span
    return np.asarray(near & (price_set.span > 0) & _is_paid(flows))


def price_notes(flows: Flows) -> list[str]:
    """Return a remark for each price, such as "unused" or "at its max". It may be empty."""
    traffic = [part.period.charges @ part.link_flow for part in flows.periods]
    is_empty = flows.problem.sum_by_price(traffic) <= _EMPTY * flows.trips
    remarks = {  # A price gets the first of these remarks that holds.
        _EMPTIED: is_empty & (np.array(list(flows.prices.values())) > 0),
        "unused": is_empty,
        "only exempt vehicles use it": ~_is_paid(flows),
        "at its max": at_max(flows),
    }
    return list(np.select(list(remarks.values()), list(remarks), "").tolist())


def leading_prices(flows: Flows) -> Ints:
    """Return the indices of the prices to show: all if they are few, or else the top earners."""
    if len(flows.prices) <= MOST_ROWS:
        return np.arange(len(flows.prices))
    return np.lexsort([-np.abs(list(flows.prices.values())), -np.abs(flows.earnings)])[:MOST_ROWS]


def about_prices(flows: Flows) -> list[str]:
    """Return notes on prices that are not shown, on prices nobody pays, and on fixed tolls."""
    sentences = []
    if len(rest := np.setdiff1d(np.arange(len(flows.prices)), leading_prices(flows))):
        prices = np.abs(list(flows.prices.values()))
        free = int((prices[rest] <= 1e-6 * prices.max()).sum())
        earned = numbers([flows.earnings[rest].sum(), flows.revenue])[0]
        zeros = f", and {free:,} of them {'is' if free == 1 else 'are'} zero" if free else ""
        sentences.append(
            f"These {MOST_ROWS} prices earn most. That leaves {counted(len(rest), 'price')}, "
            f"earning {flows.problem.captions.money(earned)} in all{zeros}."
        )
    if empty := price_notes(flows).count(_EMPTIED):
        sentences.append(
            f"Nobody uses the links of {'one price' if empty == 1 else f'{empty:,} prices'}. Such "
            "a price only keeps traffic off: it earns nothing, as would any higher price."
        )
    if flows.problem.pays_fixed_tolls:
        sentences.append("Travellers also pay the fixed tolls, which this revenue leaves out.")
    return sentences


def where_charged(problem: Problem, links: Ints) -> str:
    """Return a few words for some links: the names of their roads, or else their end nodes."""
    network = problem.network
    if len(links) == 1:
        return f"link {network.describe_link(int(links[0]))}"
    nodes = network.node_ids
    ends = (f"{nodes[network.tail[link]]}->{nodes[network.head[link]]}" for link in links)
    names = list(dict.fromkeys(network.link_names[link] for link in links if network.link_names))
    if names and all(names):
        return f"{len(links):,} links on {first_few(names, len(names), 2)}"
    return f"links {first_few(ends, len(links), 2)}"


def price_rows(flows: Flows) -> list[list[str]]:
    """Return a row for each of the leading prices.

    A price has six digits, because revenue can fall steeply just above the best price. A price of
    under a millionth of the largest is shown as zero.
    """
    problem, values, notes = flows.problem, list(flows.prices.values()), price_notes(flows)
    least, earned = 1e-6 * max(map(abs, values)), numbers(flows.earnings.tolist(), 6)
    rows = [["price", "value", "min", "max", "earns", "charged on", ""]]
    for index in leading_prices(flows).tolist():
        price, value = problem.prices[index], values[index] if abs(values[index]) > least else 0.0
        amounts = map(number, (value, price.min, price.max))
        where = where_charged(problem, price.links)
        rows.append([price.name, *amounts, earned[index], where, notes[index]])
    return rows if any(notes) else [row[:-1] for row in rows]


def period_rows(flows: Flows) -> list[list[str]]:
    """Return a row for one occurrence of each period, and a last row of totals by weight."""
    goal, periods = flows.problem.goal.label.lower(), flows.table("by_period")
    figures = {goal: "value", "revenue": "revenue", "travel time": "travel_time", "trips": "trips"}
    names = ["period", *periods["period"], "all, by weight"]
    columns = [names, ["weight", *map(number, periods["weight"]), ""]]
    for title, key in figures.items():
        columns.append([title, *numbers(periods[key].tolist()), number(getattr(flows, key))])
    return [list(row) for row in zip(*columns, strict=True)]


def tightest(targets: Table) -> list[Row]:
    """Return each target's tightest row in each period, with `gain` summed over its links."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows_of(targets):
        groups.setdefault((row["target"], row["measure"], row.get("period")), []).append(row)
    if "gain" in targets:
        for rows in groups.values():
            gain = sum(row["gain"] for row in rows)
            for row in rows:
                row["gain"] = None if math.isnan(gain) else gain
    return [min(rows, key=lambda row: row["margin"]) for rows in groups.values()]


def target_words(problem: Problem, measure: str, limit: float) -> str:
    """Return a target in words, such as "speed at least 45 mph"."""
    if measure == "min_speed":
        return f"speed at least {number(limit)} {problem.captions.speed}".strip()
    return f"{'v/c' if measure == 'max_vc' else 'flow'} at most {number(limit)}"


def target_rows(problem: Problem, targets: Table) -> list[list[str]]:
    """Return a row for the tightest link of each target in each period."""
    network = problem.network
    header = ["target", "period", "tightest link", "achieved", "margin"]
    rows = [[*header, f"gain if {LOOSENING:.0%} looser"]]
    for row in tightest(targets):
        target = target_words(problem, row["measure"], row["limit"])
        link = network.describe_link(network.link_of(row["link_id"], row["from_node"]))
        places = 2 if abs(row["margin"]) < 1 else 0
        margin = f"{round(row['margin'], 4) + 0.0:+,.{places}%}{'' if row['met'] else ', missed'}"
        gain = "" if row.get("gain") is None else number(row["gain"], 3)
        rows.append([target, row.get("period", ""), link, number(row["achieved"], 4), margin, gain])
    is_shown = [True, "period" in targets, True, True, True, "gain" in targets]
    return [list(compress(row, is_shown)) for row in rows]


def abridged(rows: Sequence[list[str]], most: int = 2 * MOST_ROWS) -> list[list[str]]:
    """Return a table cut to about `most` rows. The last row stays, since it may be a total."""
    if len(rows) <= most + 3:
        return list(rows)
    gap = [f"({len(rows) - most - 2:,} more)", *[""] * (len(rows[0]) - 1)]
    return [*rows[: most + 1], gap, rows[-1]]
