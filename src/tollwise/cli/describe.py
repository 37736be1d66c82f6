"""Problems and equilibria in words."""

import re
import textwrap
from typing import Any, get_args

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.text_tables import abridged, text_tables
from tollwise.model.accounts import Verdict
from tollwise.model.captions import Captions
from tollwise.model.errors import first_few
from tollwise.model.problem import Problem
from tollwise.model.units import seconds_in
from tollwise.model.wording import counted, number, text_table


def facts(problem: Problem) -> dict[str, Any]:
    """What `check` reports."""
    network = problem.network
    times = problem.periods[0].link_times.empty[~network.closed]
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
            own == str(at) for at, own in enumerate(network.link_ids, 1)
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
        "fixed_tolls": max(int(np.count_nonzero(own.fixed_toll)) for own in problem.periods),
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
            {"name": own.name, "weight": own.weight, "prices": len(own.prices)}
            for own in problem.periods
            if own.name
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


def describe_facts(found: dict[str, Any]) -> str:
    """The same, for a person."""
    lines = [*_about_network(found), *_about_costs(found)]
    counts = {"target": len(found["targets"]), "constraint": found["constraints"]}
    rules = " and ".join(counted(count, kind) for kind, count in counts.items() if count)
    lines.append(f"Objective  {found['objective']}" + (f", under {rules}" if rules else ""))
    if found["quieted"]:
        codes = dict.fromkeys(notice["code"] for notice in found["quieted"])
        lines.append(f"Quieted    {counted(len(found['quieted']), 'warning')}: {', '.join(codes)}")
    found = found | {"classes": [_by_the_hour(row, found) for row in found["classes"]]}
    kinds = {"period": "periods", "class": "classes", "price": "prices", "target": "targets"}
    tables = [_table(kind, found[key]) for kind, key in kinds.items()]
    return "\n\n".join(filter(None, ["\n".join(lines), *tables, _inputs(found["inputs"])]))


def _about_network(found: dict[str, Any]) -> list[str]:
    blocked = found["nodes_not_passed_through"]
    lines = [
        f"Network    {found['links']:,} links ({found['closed_links']:,} closed), "
        f"{found['nodes']:,} nodes, {'with' if found['coordinates'] else 'no'} coordinates",
        f"Zones      {found['zones']:,} have trips; routes may "
        + (
            f"not pass through {counted(blocked, 'centroid')} (through_zones = false)"
            if blocked
            else "pass through their nodes (through_zones = true)"
        ),
    ]
    if found["links_numbered_in_order"]:
        lines.append(f"Link ids   1 to {found['links']:,}, in the order that they were read")
    if found["links_with_curves"] or found["preload"]:
        lines.append(
            f"Curves     {found['links_with_curves']:,} links have one other than BPR; the preload "
            f"adds up to {number(found['preload'])}"
        )
    if found["turn_penalties"] or found["banned_turns"]:
        lines.append(
            f"Turns      {found['turn_penalties']:,} have a penalty and {found['banned_turns']:,} "
            "are banned, as are all U-turns that are not listed"
        )
    if found["links_with_geometry"] or found["crs"]:
        named = re.match(r'\w+\["([^"]*)|.*', found["crs"] or "an unnamed system (set crs)")
        system = named and (named[1] or named[0])
        lines.append(
            f"Geometry   {found['links_with_geometry']:,} links have their own, in {system}"
        )
    if ends := found["dead_ends"]:
        lines.append(
            f"Dead ends  no route can use node{'s' * (len(ends) > 1)} "
            f"{first_few(ends, len(ends))}: check for mistyped ids"
        )
    return lines


def _about_costs(found: dict[str, Any]) -> list[str]:
    unit, times = found["time_unit"], found["free_flow_time"]
    weights = {"length": found["distance_weight"], "file toll": found["toll_weight"]}
    terms = "".join(f" + {weight:g} x {name}" for name, weight in weights.items() if weight)
    money = f"in {found['currency'] or 'an unnamed unit (set currency)'}"
    if found["priced_in_time"]:
        times_in = Captions(time_unit=unit or "").time
        money = f"no class has a value_of_time, so prices are in {times_in}"
    return [
        f"Time unit  {unit or 'not named (set time_unit)'}; free-flow times run from "
        f"{number(times['min'], 4)} to {number(times['max'], 4)}, "
        f"median {number(times['median'], 4)}",
        f"Cost       time{terms} + toll factor x (fixed tolls + prices) / value of time",
        f"Money      {money}; fixed tolls are on {counted(found['fixed_tolls'], 'link')}",
    ]


def _by_the_hour(travellers: dict[str, Any], found: dict[str, Any]) -> dict[str, Any]:
    """A class with its value of time for an hour, as people quote it, where the units allow."""
    seconds = seconds_in(found["time_unit"])
    if not seconds or found["priced_in_time"]:
        return travellers
    hourly = {"value_of_time": f"{number(travellers['value_of_time'] * 3600 / seconds, 4)}/h"}
    return travellers | hourly


def _inputs(accounts: list[dict[str, str]]) -> str:
    """For each file, what became of its columns and side files."""
    files: dict[str, dict[str, list[str]]] = {}
    for account in accounts:
        name, verdict, reason = (account[key] for key in ("name", "verdict", "reason"))
        plain = reason in (f"as {name}", "as a tag") or verdict == "ignored"
        words = name or "(no title)" if plain else f"{name or '(no title)'} ({reason})"
        files.setdefault(account["file"], {}).setdefault(verdict, []).append(words)
    lines = []
    for file, verdicts in files.items():
        lines.append(file)
        for verdict in filter(verdicts.__contains__, get_args(Verdict)):
            indents = {"initial_indent": f"  {verdict:9}", "subsequent_indent": " " * 11}
            lines += textwrap.wrap(", ".join(verdicts[verdict]), 100, **indents)  # type: ignore[arg-type]
    return "\n".join(lines)


def describe_flows(flows: Flows) -> str:
    """What `assign` prints."""
    problem, captions = flows.problem, flows.problem.captions

    def heading(label: str, unit: str) -> str:
        return label if captions.unit(unit) == "money" else f"{label} ({captions.unit(unit)})"

    rows = {
        heading("Revenue", "money"): flows.revenue,
        heading("Travel time", "time"): flows.travel_time,
        heading(problem.goal.label, problem.goal.unit): flows.value,  # unless it is one of those
        "Trips between zones": flows.trips,
        "Trips within zones": problem.trips_within_zones or None,
        "Beckmann's objective": flows.beckmann,
    }
    totals = [
        [name, number(round(value, 10), 10)] for name, value in rows.items() if value is not None
    ]
    parts = [
        f"{text_table(totals)}\n{captions.about_money if problem.prices else ''}".rstrip(),
        *text_tables(flows, flows.table("targets")),
        f"Relative gap {flows.relative_gap:.1e}, in {flows.seconds:.2f} s.",
    ]
    return "\n\n".join(parts)


def _table(kind: str, rows: list[dict[str, Any]]) -> str:
    if not rows:
        return ""
    header = [kind, *(key.replace("_", " ") for key in list(rows[0])[1:])]
    cells = [
        [cell if isinstance(cell, str) else number(cell) for cell in row.values()] for row in rows
    ]
    return text_table(abridged([header, *cells]))
