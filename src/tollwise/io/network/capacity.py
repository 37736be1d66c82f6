"""Work out each link's capacity for all its lanes together, for `build_network`.

Some files give capacity for the whole link and others for one lane, and a wrong guess changes every
result. So where neither the scenario, the column's title nor the file's format settles the matter,
the capacity is taken as the whole link's and a warning says so.
"""

import re

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import InputError
from tollwise.io.schema import NetworkSpec
from tollwise.io.sources.network_source import NetworkSource

# A title that matches this says that the capacity is for the whole link.
_TOTAL = re.compile(r"(?i)vdf[\W_]?cap|total|(all|both)[\W_]lanes|link[\W_]?cap")

# A title that matches this says that the capacity is for one lane.
_PER_LANE = re.compile(r"(?i)(per|/)[\W_]?(lane|ln)|phpl|^lane[\W_]?cap|^cap(acity)?[\W_]?lane$")


def capacities(source: NetworkSource, spec: NetworkSpec) -> Floats:
    """Return each link's capacity for all its lanes, or NaN where the table gives none.

    A GMNS table may also have a total capacity, which prevails where it is filled in, and a peak
    load factor, which multiplies the result. But if the scenario's `columns` names the capacity,
    then a total capacity or a coefficient of delay counts only if it is named there too.
    """
    table = source.links
    if "capacity" in table.renamed:
        for role in {"total_capacity", "coefficient"} - table.renamed.keys():
            table.set_aside(role, f"the scenario chooses {table.title('capacity')!r}")
    capacity = table.numbers("capacity", blank=np.nan, infinite=True)
    if _is_per_lane(source, spec):
        lanes = table.numbers("lanes", blank=np.nan)
        if not source.capacity_per_lane:
            blank = np.isnan(lanes) & (capacity > 0)
            table.warn("blank_field", "lanes is blank, and is taken as 1.", blank)
        capacity = _multiplied(capacity, np.nan_to_num(lanes, nan=1))
    total = table.numbers("total_capacity", blank=np.nan)
    capacity = np.where(np.isnan(total), capacity, total)
    return _multiplied(capacity, table.numbers("peak_load_factor", blank=1))


def _multiplied(capacity: Floats, factor: Floats) -> Floats:
    """Return capacity times a factor. A factor of 0 gives 0, even if the capacity is infinite."""
    return np.where(np.isinf(capacity) & (factor == 0), 0.0, capacity) * factor


def _is_per_lane(source: NetworkSource, spec: NetworkSpec) -> bool:
    """Return whether capacity is per lane, by the scenario, else the title, else the format."""
    table, per_lane = source.links, spec.capacity_per_lane
    title = table.name("capacity")
    if per_lane and "lanes" not in table:
        raise InputError(
            f"{table.where}: capacity_per_lane is true, but no column gives lanes. Map it in the "
            'scenario: columns = { lanes = "its name" }.'
        )
    if per_lane is None and _PER_LANE.search(title):
        per_lane = "lanes" in table
        if not per_lane:
            table.warn(
                "capacity_per_lane",
                f"{title!r} seems to be per lane, but no column gives lanes, so it is used as the "
                'whole link\'s. Set capacity_per_lane = false, or columns = { lanes = "NAME" }.',
            )
    elif per_lane is None:
        per_lane = False if not title or _TOTAL.search(title) else source.capacity_per_lane
    lanes = table.roles.get("lanes")
    if per_lane is None and lanes and not lanes.labels.among({"1", ""}).all():
        table.warn(
            "capacity_per_lane",
            f"{title!r} is used as the whole link's, and is not multiplied by the lanes in "
            f"{lanes.title!r}. Set capacity_per_lane under [network]: true if it is for "
            "one lane, and false if it is the total.",
        )
        lanes.settle("unread", "capacity may be per lane")
    if not per_lane:
        table.excuse("lanes", "capacity is for the whole link")
    return bool(per_lane)
