"""How one period's flows stand against its targets."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.errors import Notice, first_few
from tollwise.model.tables import Table, from_rows, joined, texts
from tollwise.model.targets import TOLERANCE, Target
from tollwise.model.wording import number

if TYPE_CHECKING:
    from tollwise.equilibrium.flows import Flows

_COLUMNS = "target link_id from_node to_node measure limit achieved margin met"


def standings(flows: "Flows") -> Iterator[tuple[Target, Floats, Floats]]:
    """Each target, with what its links achieve and by how much they miss it."""
    for target in flows.problem.targets:
        flow = (flows.link_flow + flows.problem.network.fixed_flow)[target.links]
        time = flows.link_time[target.links]
        yield target, target.achieved(flow, time), target.miss(flow, time)


def target_table(flows: "Flows") -> Table:
    """A row for each link of each target. The margin is a part of the limit, below 0 if missed."""
    parts = [
        {
            "target": np.full(len(misses), target.number),
            **flows.problem.network.name_columns(target.links),
            "measure": texts([target.measure] * len(misses)),
            "limit": np.full(len(misses), target.limit),
            "achieved": achieved,
            "margin": -misses,
            "met": misses <= TOLERANCE,
        }
        for target, achieved, misses in standings(flows)
    ]
    return joined(parts) if parts else from_rows([], _COLUMNS.split())


def missed_targets(flows: "Flows") -> list[Notice]:
    """A warning for each target that is missed, which names its links, the worst first."""
    notices, network = [], flows.problem.network
    for target, achieved, misses in standings(flows):
        if len(missed := np.argsort(-misses, kind="stable")[: (misses > TOLERANCE).sum()]):
            names = (
                f"{network.describe_link(target.links[at])} at {number(achieved[at], 5)}"
                for at in missed
            )
            message = (
                f"[[target]] number {target.number}, {target.measure} = {target.limit:g}, is "
                f"missed on link {first_few(names, len(missed), 10)}."
            )
            notices.append(Notice("targets_missed", message))
    return notices
