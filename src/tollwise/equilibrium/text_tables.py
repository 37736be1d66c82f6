"""A result's prices, periods and targets in brief, as rows of text under a header.

The terminal, notebooks and the report all show these.
"""

import math
from collections.abc import Sequence
from itertools import compress
from textwrap import wrap

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.shadow_prices import LOOSENING
from tollwise.model.arrays import Flags, Ints
from tollwise.model.errors import first_few
from tollwise.model.problem import Problem
from tollwise.model.tables import Row, Table, rows_of
from tollwise.model.wording import counted, number, numbers, text_table

MOST_ROWS = 12  # of a table that is read at a glance
_EMPTY = 1e-12  # of all trips: less traffic on a price's links is only rounding error
_AT_MAX = 1e-6  # of a price's range
_EMPTIED = "its links are empty"


def text_tables(flows: Flows, targets: Table) -> list[str]:
    """Return the tables of prices, periods and targets, as far as a terminal can show them.

    `targets` is the flows' table of that name, to which a solution adds the column `gain`.
    """
    others = list(map(text_table, other_rows(flows, targets)))
    if not flows.prices:
        return others
    shown = leading_prices(flows)
    notes = about_prices(flows, shown)
    if len(shown) < len(flows.prices):
        notes.append("For all, use --json or --out.")
    return ["\n".join([text_table(price_rows(flows, shown)), *wrap(" ".join(notes), 100)]), *others]


def other_rows(flows: Flows, targets: Table) -> list[list[list[str]]]:
    """Return the rows of the tables that follow the prices: the periods and targets, if any."""
    tables = [period_rows(flows)] if flows.problem.has_named_periods else []
    if flows.problem.has_targets:
        tables.append(target_rows(flows.problem, targets))
    return list(map(abridged, tables))


def _is_paid(flows: Flows) -> Flags:
    """Return which prices have any traffic that is not exempt from them."""
    by_period = [
        part.snapshot.layout.by_price(part.snapshot.volume, 1.0 * (part.period.rates.payers != 0))
        for part in flows.periods
    ]
    return flows.problem.sum_by_price(by_period) > _EMPTY * flows.trips


def at_max(flows: Flows) -> Flags:
    """Return which prices their max holds back. If nobody pays a price, no higher one does more."""
    price_set, prices = flows.problem.price_set, np.array(list(flows.prices.values()))
    near = price_set.high <= prices + _AT_MAX * price_set.span
    return np.asarray(near & (price_set.span > 0) & _is_paid(flows))


def price_notes(flows: Flows) -> list[str]:
    """Return a remark for each price, on what its value and its revenue do not say."""
    traffic = [part.period.charges @ part.link_flow for part in flows.periods]
    is_empty = flows.problem.sum_by_price(traffic) <= _EMPTY * flows.trips
    remarks = {  # the first that holds is given
        _EMPTIED: is_empty & (np.array(list(flows.prices.values())) > 0),
        "unused": is_empty,
        "only exempt vehicles use it": ~_is_paid(flows),
        "at its max": at_max(flows),
    }
    return list(np.select(list(remarks.values()), list(remarks), "").tolist())


def leading_prices(flows: Flows, most: int = MOST_ROWS) -> Ints:
    """All in the scenario's order, if they are few; or else those that earn most, in that order."""
    if len(flows.prices) <= most:
        return np.arange(len(flows.prices))
    return np.lexsort([-np.abs(list(flows.prices.values())), -np.abs(flows.earnings)])[:most]


def about_prices(flows: Flows, shown: Ints) -> list[str]:
    """Sentences on prices that are not shown or only empty their links, and on fixed tolls."""
    sentences = []
    if len(rest := np.setdiff1d(np.arange(len(flows.prices)), shown)):
        prices = np.abs(list(flows.prices.values()))
        free = int((prices[rest] <= 1e-6 * prices.max()).sum())
        earned = numbers([flows.earnings[rest].sum(), flows.revenue])[0]
        zeros = f", and {free:,} of them {'is' if free == 1 else 'are'} zero" if free else ""
        sentences.append(
            f"These {len(shown)} earn most. That leaves {counted(len(rest), 'price')}, with "
            f"{flows.problem.captions.money(earned)} in all{zeros}."
        )
    if empty := price_notes(flows).count(_EMPTIED):
        sentences.append(
            f"Nobody uses the links of {'one price' if empty == 1 else f'{empty:,} prices'}. Such "
            "a price only keeps traffic off: it earns nothing, and any higher would do the same."
        )
    if flows.problem.pays_fixed_tolls:
        sentences.append("Travellers also pay the fixed tolls, which are no part of this revenue.")
    return sentences


def where_charged(problem: Problem, links: Ints) -> str:
    """Some links in a few words: a road's name, or their ends."""
    network = problem.network
    if len(links) == 1:
        return f"link {network.describe_link(int(links[0]))}"
    ends = (
        f"{network.node_ids[network.tail[at]]}->{network.node_ids[network.head[at]]}"
        for at in links
    )
    names = list(dict.fromkeys(network.link_names[at] for at in links if network.link_names))
    if names and all(names):
        return f"{len(links):,} links on {first_few(names, len(names), 2)}"
    return f"links {first_few(ends, len(links), 2)}"


def price_rows(flows: Flows, shown: Ints) -> list[list[str]]:
    """Six digits of each price, since one may stand at the edge of a cliff."""
    problem, values, notes = flows.problem, list(flows.prices.values()), price_notes(flows)
    least, earned = 1e-6 * max(map(abs, values)), numbers(flows.earnings.tolist(), 6)
    rows = [["price", "value", "min", "max", "earns", "charged on", ""]]
    for at in shown.tolist():
        price, value = problem.prices[at], values[at] if abs(values[at]) > least else 0.0
        amounts = map(number, (value, price.min, price.max))
        rows.append(
            [price.name, *amounts, earned[at], where_charged(problem, price.links), notes[at]]
        )
    return rows if any(notes) else [row[:-1] for row in rows]


def period_rows(flows: Flows) -> list[list[str]]:
    """Each period's own figures, and then their totals by weight."""
    goal, periods = flows.problem.goal.label.lower(), flows.problem.periods
    figures = {goal: "value", "revenue": "revenue", "travel time": "travel_time", "trips": "trips"}
    columns = [
        [name, *numbers([getattr(own, key) for own in flows.periods]), number(getattr(flows, key))]
        for name, key in figures.items()
    ]
    names = ["period", *(own.name for own in periods), "all, by weight"]
    weights = ["weight", *(number(own.weight) for own in periods), ""]
    return [list(row) for row in zip(names, weights, *columns, strict=True)]


def tightest(targets: Table) -> list[Row]:
    """For each target and period, the row of its tightest link, with the gain of all its links."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows_of(targets):
        groups.setdefault((row["target"], row["measure"], row.get("period")), []).append(row)
    found = [min(rows, key=lambda row: row["margin"]) for rows in groups.values()]
    for row, rows in zip(found, groups.values(), strict=True):
        if "gain" in row:
            gain = sum(own["gain"] for own in rows)
            row["gain"] = None if math.isnan(gain) else gain
    return found


def target_words(problem: Problem, measure: str, limit: float) -> str:
    """A target's limit, with its unit."""
    if measure == "min_speed":
        return f"speed at least {number(limit)} {problem.captions.speed}".strip()
    return f"{'v/c' if measure == 'max_vc' else 'flow'} at most {number(limit)}"


def target_rows(problem: Problem, targets: Table) -> list[list[str]]:
    """The tightest link of each."""
    header = ["target", "period", "tightest link", "achieved", "margin"]
    rows = [[*header, f"gain if {LOOSENING:.0%} looser"]]
    for row in tightest(targets):
        link = problem.network.link_of(row["link_id"], row["from_node"])
        rows.append(
            [
                target_words(problem, row["measure"], row["limit"]),
                row.get("period", ""),
                problem.network.describe_link(link),
                number(row["achieved"], 4),
                _margin(row["margin"]) + ("" if row["met"] else ", missed"),
                "" if row.get("gain") is None else number(row["gain"], 3),
            ]
        )
    is_shown = [True, "period" in targets, True, True, True, "gain" in targets]
    return [list(compress(row, is_shown)) for row in rows]


def _margin(part: float) -> str:
    return f"{round(part, 4) + 0.0:+,.{2 if abs(part) < 1 else 0}%}"


def abridged(rows: Sequence[list[str]], most: int = 2 * MOST_ROWS) -> list[list[str]]:
    """A long table without its middle. The last row stays, since it may be a total."""
    if len(rows) <= most + 3:
        return list(rows)
    gap = [f"({len(rows) - most - 2:,} more)", *[""] * (len(rows[0]) - 1)]
    return [*rows[: most + 1], gap, rows[-1]]
