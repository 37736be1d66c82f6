"""How one period's flows stand against its targets."""

from collections.abc import Iterator

import numpy as np

from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.arrays import Floats
from tollwise.model.errors import Notice, first_few
from tollwise.model.tables import Table, from_rows, joined, texts
from tollwise.model.targets import TOLERANCE, Target
from tollwise.model.wording import number

_COLUMNS = "target link_id from_node to_node measure limit achieved margin met"


def _achievements(snapshot: Snapshot) -> Iterator[tuple[Target, Floats, Floats]]:
    """Yield each target, with what its links achieve and by how much they miss it."""
    view = snapshot.view
    for target in view.period.targets:
        achieved = target.achieved(view.period.network, view.link_flow, view.link_time)
        yield target, achieved, target.miss(achieved)


def target_table(snapshot: Snapshot) -> Table:
    """A row for each link of each target. The margin is a part of the limit, below 0 if missed."""
    parts = [
        {
            "target": np.full(len(misses), target.number),
            **snapshot.layout.period.network.name_columns(target.links),
            "measure": texts([target.kind] * len(misses)),
            "limit": np.full(len(misses), target.limit),
            "achieved": achieved,
            "margin": -misses,
            "met": misses <= TOLERANCE,
        }
        for target, achieved, misses in _achievements(snapshot)
    ]
    return joined(parts) if parts else from_rows([], _COLUMNS.split())


def missed_targets(snapshot: Snapshot) -> list[Notice]:
    """A warning for each target that is missed, which names its links, the worst first."""
    notices, network = [], snapshot.layout.period.network
    for target, achieved, misses in _achievements(snapshot):
        if len(missed := np.argsort(-misses, kind="stable")[: (misses > TOLERANCE).sum()]):
            names = (
                f"{network.describe_link(target.links[at])} at {number(achieved[at], 5)}"
                for at in missed
            )
            message = (
                f"[[target]] number {target.number}, {target.kind} = {target.limit:g}, is "
                f"missed on link {first_few(names, len(missed), 10)}."
            )
            notices.append(Notice("targets_missed", message))
    return notices
