"""What the commands `check` and `assign` print.

`facts` gathers what `check --json` prints about a problem, and `describe_facts` puts those same
facts into words. Its helpers get them as the attributes of `read`. `describe_flows` sums up the
equilibrium that `assign` finds.
"""

import re
import textwrap
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np

from tollwise.core.errors import first_few
from tollwise.core.formatting import counted, number, text_table
from tollwise.core.units import seconds_in
from tollwise.model.captions import Captions
from tollwise.model.problem import Problem
from tollwise.model.provenance import Verdict
from tollwise.results.flows import Flows
from tollwise.results.text_tables import abridged, text_tables


def facts(problem: Problem) -> dict[str, Any]:
    """Return the JSON of `check`. Some keys appear only if the scenario uses their feature."""
    network = problem.network
    times = problem.periods[0].link_times.empty[~network.closed]
    # A dead end is a node, other than a zone's, that lacks either a way in or a way out.
    inner = np.intersect1d(network.tail, network.head)
    zones = [node for nodes in network.zone_nodes for node in nodes]
    dead_ends = np.setdiff1d(np.arange(len(network.node_ids)), np.union1d(inner, zones))
    lines, penalties = network.geometry, network.turns.penalty if network.turns else np.zeros(0)
    classes = [(part, travellers) for part in problem.periods for travellers in part.classes]
    spreads = any(travellers.sigma for _, travellers in classes)
    stepped, tolled = problem.price_set.step is not None, problem.current.any()
    return {
        "objective": problem.objective,
        "links": len(network.tail),
        "closed_links": int(network.closed.sum()),
        "links_numbered_in_order": all(
            name == str(n) for n, name in enumerate(network.link_ids, 1)
        ),
        "nodes": len(network.node_ids),
        "zones": len(network.zone_ids),
        "through_zones": bool(network.through.all()),
        "nodes_not_passed_through": int((~network.through).sum()),
        "dead_ends": [network.node_ids[node] for node in dead_ends],
        "coordinates": network.coordinates is not None,
        "crs": network.crs,
        "links_with_geometry": 0 if lines is None else int(np.count_nonzero(np.diff(lines.first))),
        "links_with_curves": sum(len(use.links) for use in network.curves),
        "preload": 0.0 if network.preload is None else float(network.preload.sum()),
        "turn_penalties": int(np.count_nonzero(penalties[np.isfinite(penalties)])),
        "banned_turns": int(np.isinf(penalties).sum()),
        "time_unit": network.time_unit,
        "currency": problem.captions.currency or None,
        "priced_in_time": problem.captions.priced_in_time,
        "free_flow_time": {"min": times.min(), "median": np.median(times), "max": times.max()},
        "distance_weight": network.distance_weight,
        "toll_weight": network.toll_weight,
        "fixed_tolls": max(int(np.count_nonzero(part.fixed_toll)) for part in problem.periods),
        "trips": sum(part.weight * float(travellers.trips.sum()) for part, travellers in classes),
        "classes": [
            {
                "name": travellers.name,
                **({"period": part.name} if problem.has_named_periods else {}),
                "pairs": len(travellers.trips),
                "trips": float(travellers.trips.sum()),
                "trips_within_zones": travellers.intrazonal_trips,
                "value_of_time": travellers.value_of_time,
                **({"sigma": travellers.sigma} if spreads else {}),
                "pce": travellers.pce,
                "toll_factor": travellers.toll_factor,
                "banned_links": int(travellers.banned.sum()),
                "demand": travellers.curve if travellers.elastic else "fixed",
            }
            for part, travellers in classes
        ],
        "prices": [
            {
                "name": price.name,
                "min": price.min,
                "max": price.max,
                "per": price.per,
                **({"step": price.step or 0.0} if stepped else {}),
                **({"current": price.current} if tolled else {}),
                "links": network.describe_links(price.links),
            }
            for price in problem.prices
        ],
        "periods": [
            {"name": part.name, "weight": part.weight, "prices": len(part.prices)}
            for part in problem.periods
            if part.name
        ],
        "targets": [
            {
                "measure": target.kind,
                **({"period": part.name} if problem.has_named_periods else {}),
                "limit": target.limit,
                "links": network.describe_links(target.links),
            }
            for part in problem.periods
            for target in part.targets
        ],
        "constraints": len(problem.price_set.rows),
        "inputs": [account._asdict() for account in problem.provenance.accounts],
        "quieted": [notice._asdict() for notice in problem.provenance.quieted],
    }


def describe_facts(problem: Problem) -> str:
    """Return a problem's `facts` as labelled lines, then tables, then notes on each file."""
    content = facts(problem)
    read = SimpleNamespace(**content)
    lines = _about_network(read) | _about_costs(read)
    counts = {"target": len(read.targets), "constraint": read.constraints}
    rules = " and ".join(counted(count, kind) for kind, count in counts.items() if count)
    lines["Objective"] = f"{read.objective}, under {rules}" if rules else read.objective
    # These are the warnings that the scenario turns off.
    if read.quieted:
        codes = dict.fromkeys(notice["code"] for notice in read.quieted)
        lines["Quieted"] = f"{counted(len(read.quieted), 'warning')}: {', '.join(codes)}"
    seconds = seconds_in(read.time_unit)
    if seconds and not read.priced_in_time:  # People quote a value of time by the hour.
        for row in read.classes:
            row["value_of_time"] = f"{number(row['value_of_time'] * 3600 / seconds, 4)}/h"
    kinds = {"period": "periods", "class": "classes", "price": "prices", "target": "targets"}
    parts = ["\n".join(f"{label:11}{words}" for label, words in lines.items())]
    parts += [_table(kind, content[key]) for kind, key in kinds.items() if content[key]]
    return "\n\n".join([*parts, _inputs(read.inputs)]).removesuffix("\n\n")


def _about_network(read: SimpleNamespace) -> dict[str, str]:
    """Return the lines on the network by label, leaving out the features that it does not use."""
    routes = "pass through their nodes (through_zones = true)"
    if centroids := read.nodes_not_passed_through:
        routes = f"not pass through {counted(centroids, 'centroid')} (through_zones = false)"
    lines = {
        "Network": f"{read.links:,} links ({read.closed_links:,} closed), {read.nodes:,} nodes, "
        f"{'with' if read.coordinates else 'no'} coordinates",
        "Zones": f"{read.zones:,} have trips; routes may {routes}",
    }
    if read.links_numbered_in_order:
        lines["Link ids"] = f"1 to {read.links:,}, in the order that they were read"
    if read.links_with_curves or read.preload:
        curves = f"{read.links_with_curves:,} links use a delay curve other than BPR"
        lines["Curves"] = f"{curves}; the preload adds up to {number(read.preload)}"
    if read.turn_penalties or read.banned_turns:
        turns = f"{read.turn_penalties:,} have a penalty and {read.banned_turns:,} are banned"
        lines["Turns"] = f"{turns}, as are all U-turns that are not listed"
    if read.links_with_geometry or read.crs:
        # A system in well-known text begins with its name, as in PROJCS["NAD83 / UTM 17N", ...
        named = re.match(r'\w+\["([^"]*)|.*', read.crs or "an unnamed system (set crs)")
        system = named and (named[1] or named[0])
        lines["Geometry"] = f"{read.links_with_geometry:,} links have a shape, in {system}"
    if ends := read.dead_ends:
        nodes = f"{'nodes' if len(ends) > 1 else 'node'} {first_few(ends, len(ends))}"
        lines["Dead ends"] = f"no route can use {nodes}: check for mistyped ids"
    return lines


def _about_costs(read: SimpleNamespace) -> dict[str, str]:
    """Return the lines on the units and on the generalised cost, by label."""
    least, median, most = (number(time, 4) for time in read.free_flow_time.values())
    weights = {"length": read.distance_weight, "file toll": read.toll_weight}
    terms = "".join(f" + {weight:g} x {name}" for name, weight in weights.items() if weight)
    money = f"in {read.currency or 'an unnamed unit (set currency)'}"
    if read.priced_in_time:
        unit = Captions(time_unit=read.time_unit or "").time
        money = f"no class has a value_of_time, so prices are in {unit}"
    return {
        "Time unit": f"{read.time_unit or 'not named (set time_unit)'}; free-flow times run from "
        f"{least} to {most}, median {median}",
        "Cost": f"time{terms} + toll factor x (fixed tolls + prices) / value of time",
        "Money": f"{money}; fixed tolls are on {counted(read.fixed_tolls, 'link')}",
    }


def _inputs(accounts: list[dict[str, str]]) -> str:
    """Return the columns and other parts of each input file, grouped by their verdict.

    An account is the record of one such part. Its verdict says what the reader did with the part:
    it is read, harmless, ignored or unread.
    """
    files: dict[str, dict[str, list[str]]] = {}
    for account in accounts:
        name, verdict, reason = account["name"], account["verdict"], account["reason"]
        words = name or "(no title)"
        if verdict != "ignored" and reason not in (f"as {name}", "as a tag"):
            words += f" ({reason})"
        files.setdefault(account["file"], {}).setdefault(verdict, []).append(words)
    lines = []
    for file, verdicts in files.items():
        lines.append(file)
        for verdict in filter(verdicts.__contains__, get_args(Verdict)):
            words = f"  {verdict:9}{', '.join(verdicts[verdict])}"
            lines += textwrap.wrap(words, 100, subsequent_indent=" " * 11)
    return "\n".join(lines)


def describe_flows(flows: Flows) -> str:
    """Return an equilibrium's totals, its tables of prices, periods and targets, and its gap."""
    problem, captions = flows.problem, flows.problem.captions

    def heading(label: str, unit: str) -> str:
        return label if captions.unit(unit) == "money" else f"{label} ({captions.unit(unit)})"

    rows = {
        heading("Revenue", "money"): flows.revenue,
        heading("Travel time", "time"): flows.travel_time,
        heading(problem.goal.label, problem.goal.unit): flows.value,  # It may replace a row above.
        "Trips between zones": flows.trips,
        "Trips within zones": problem.trips_within_zones or None,
        "Beckmann's objective": flows.beckmann,
    }
    totals = [[name, number(round(x, 10), 10)] for name, x in rows.items() if x is not None]
    opening = f"{text_table(totals)}\n{captions.about_money if problem.prices else ''}".rstrip()
    closing = f"Relative gap {flows.relative_gap:.1e}, in {flows.seconds:.2f} s."
    return "\n\n".join([opening, *text_tables(flows, flows.table("targets")), closing])


def _table(kind: str, rows: list[dict[str, Any]]) -> str:
    """Return rows of `facts` as a table, with `kind` as the title of the first column."""
    header = [kind, *(key.replace("_", " ") for key in list(rows[0])[1:])]
    cells = [[x if isinstance(x, str) else number(x) for x in row.values()] for row in rows]
    return text_table(abridged([header, *cells]))
