"""Define `NetworkSource`: a network's tables as they were read, before a `Network` is built.

The reader of links makes the source. The file's `Format` then fills in its conventions, which are
what the format says about units, zones and costs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tollwise.io.tabular.table import Table


@dataclass
class NetworkSource:
    """A network's tables and conventions. The scenario can overrule a convention.

    Attributes:
        links: The table of links, with a row for each one-way link.
        link_ids: The id of each of those links.
        nodes: The tables of nodes. Where two of them differ, the later one holds.
        time_unit: The unit of free-flow times, if the format states it.
        length_unit: The unit of lengths, or "" if the format does not state it.
        speed_unit: The unit of speeds, or "" if the format does not state it.
        capacity_per_lane: Whether a capacity is for one lane, or None if the format does not say.
        capacity_factor: The hours of the demand's period, which multiply the capacities.
        use_groups: The members of each group that the column `allowed_uses` may name. A single use
            has no members.
        mode_names: The name of each mode, by the letter that stands for it.
        trips_name_zones: Whether the ids in trip tables are zones, and never nodes, provided that
            the table of nodes has `zone_id`.
        first_through_node: Routes do not pass through nodes that are numbered below this.
        stated_zones: The number of zones that the file says it has.
        distance_weight: The time that a unit of length adds to a link's cost.
        toll_weight: The time that a unit of the file's tolls adds to a link's cost.
        crs: The coordinate reference system of the nodes and the shapes.
    """

    links: Table
    link_ids: tuple[str, ...]
    nodes: list[Table] = field(default_factory=list)
    time_unit: str | None = None
    length_unit: str = ""
    speed_unit: str = ""
    capacity_per_lane: bool | None = None
    capacity_factor: float | None = None
    use_groups: Mapping[str, list[str]] = field(default_factory=dict)
    mode_names: Mapping[str, str] = field(default_factory=dict)
    trips_name_zones: bool = False
    first_through_node: float = 1
    stated_zones: int | None = None
    distance_weight: float = 0.0
    toll_weight: float = 0.0
    crs: str | None = None
