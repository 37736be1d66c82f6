"""What a format hands over: a network's tables, and the conventions that they follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tollwise.io.tabular.table import Table


@dataclass
class NetworkSource:
    """Each convention is a default, which the scenario overrules."""

    links: Table  # with a row for each one-way link
    link_ids: tuple[str, ...]
    nodes: list[Table] = field(default_factory=list)  # where they differ, the later one holds
    time_unit: str | None = None
    length_unit: str = ""
    speed_unit: str = ""
    capacity_per_lane: bool | None = None  # None if the format does not say
    capacity_factor: float | None = None  # the hours of the demand's period
    use_groups: Mapping[str, list[str]] = field(default_factory=dict)  # of `allowed_uses`
    mode_names: Mapping[str, str] = field(default_factory=dict)  # by letter
    trips_name_zones: bool = False  # and never nodes, if the node table has `zone_id`
    first_through_node: float = 1  # nodes numbered below it are not passed through
    stated_zones: int | None = None
    distance_weight: float = 0.0
    toll_weight: float = 0.0
    crs: str | None = None
