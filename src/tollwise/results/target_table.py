"""The table and the warnings that say whether one period's flows meet its targets.

A *target* sets a limit on each of some links, such as a least speed. A *miss* is the fraction of
the limit by which a link breaks it, and is negative if the link meets it.
"""

from collections.abc import Iterator

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import Notice, first_few
from tollwise.core.formatting import number
from tollwise.core.tables import Table, from_rows, joined, texts
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.targets import TOLERANCE, Target

# These are the columns of the table, which a period with no targets has too.
_COLUMNS = "target link_id from_node to_node measure limit achieved margin met"


def _achievements(snapshot: Snapshot) -> Iterator[tuple[Target, Floats, Floats]]:
    """Yield each target, with what its links achieve and by how much they miss it."""
    for target in snapshot.period.targets:
        achieved = target.achieved(snapshot.period.network, snapshot.link_flow, snapshot.link_time)
        yield target, achieved, target.miss(achieved)


def target_table(snapshot: Snapshot) -> Table:
    """Return a row for each link of each target. Its margin is minus its miss."""
    parts = [
        {
            "target": np.full(len(misses), target.number),
            **snapshot.period.network.name_columns(target.links),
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
    """Return a warning for each missed target, which names its links, the worst first."""
    notices, network = [], snapshot.period.network
    for target, achieved, misses in _achievements(snapshot):
        missed = np.argsort(-misses, kind="stable")[: (misses > TOLERANCE).sum()]
        if len(missed):
            names = (
                f"{network.describe_link(target.links[i])} at {number(achieved[i], 5)}"
                for i in missed
            )
            message = (
                f"[[target]] number {target.number}, {target.kind} = {target.limit:g}, is "
                f"missed on link {first_few(names, len(missed), 10)}."
            )
            notices.append(Notice("targets_missed", message))
    return notices
