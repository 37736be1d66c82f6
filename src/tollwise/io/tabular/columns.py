"""Every table column that Tollwise reads, with the spellings that it accepts."""

import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from tollwise.io.tabular.units import METRES, METRES_AN_HOUR, letters, split_unit
from tollwise.model.units import SECONDS

# The columns whose titles may end in a unit with no brackets, as in `length_km`.
_UNITS: dict[str, Mapping[str, float]] = {
    "free_flow_time": SECONDS,
    "penalty": SECONDS,
    "length": METRES,
    "free_speed": METRES_AN_HOUR,
}


class Layout(NamedTuple):
    """One kind of table: its columns, each with its other spellings in order of preference.

    A spelling `b&a` counts only where the header also has `a`. Some spellings are the first ten
    letters of a name, which is all that a shapefile keeps.
    """

    kind: str
    required: tuple[str, ...]
    spellings: Mapping[str, str]

    def match(self, header: Sequence[str], renamed: Mapping[str, str]) -> dict[str, list[int]]:
        """For each column found in a header, the positions that hold its preferred spelling.

        What the scenario has `renamed` comes first. No other column takes a position twice.
        """
        found = {column: find_title(header, title) for column, title in renamed.items()}
        found = {column: places for column, places in found.items() if places}
        taken = {at for places in found.values() for at in places}
        keys = [key(cell) for cell in header]
        for column, others in self.spellings.items():
            if column in renamed:
                continue
            spellings = [name.partition("&") for name in (column, *others.split())]
            names = [key(name) for name, _, needed in spellings if not needed or needed in keys]
            places = _best(keys, names, taken)
            if not places and column in _UNITS:
                bare = [key(split_unit(cell, _UNITS[column])[0]) for cell in header]
                places = _best(bare, names, taken)[:1]
            if places:
                found[column] = places
                taken.update(places)
        return {column: found[column] for column in self.spellings if column in found}

    def only(self, roles: Iterable[str]) -> "Layout":
        """Return this layout with just some of its columns."""
        return self._replace(spellings={role: self.spellings[role] for role in roles})

    def own_names(self, renamed: Mapping[str, str]) -> dict[str, str]:
        """A scenario's `columns`, whose keys may be in any of our spellings."""
        roles = {name: role for role, others in self.spellings.items() for name in others.split()}
        roles |= {role: role for role in self.spellings}
        found = {roles.get(name, name): title for name, title in renamed.items()}
        return found if len(found) == len(renamed) else dict(renamed)


def _best(keys: list[str], names: list[str], taken: set[int]) -> list[int]:
    for name in filter(keys.__contains__, names):
        if places := [at for at, own in enumerate(keys) if own == name and at not in taken]:
            return places
    return []


def find_title(header: Sequence[str], title: str) -> list[int]:
    """Where a header has a title that the scenario gives. Brackets must agree, if both have any."""
    if exact := [at for at, cell in enumerate(header) if cell.strip() == title.strip()]:
        return exact
    near = [at for at, cell in enumerate(header) if key(cell) == key(title) != ""]
    alike = [at for at in near if letters(header[at]) == letters(title)]
    return alike or [at for at in near if key(title) in map(letters, (title, header[at]))]


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A column name without its case, spacing, punctuation and bracketed unit."""
    return re.sub(r"\([^(]*\)|\[[^[]*\]|[\W_]", "", name[:200].lower())


def words(title: str) -> list[str]:
    """The words of a title, in lower case and without digits: `AB_FreeTime2` has three."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", title[:200])
    return re.findall(r"[^\W\d_]+", spaced.lower())


LINKS = Layout(
    "links",
    ("from_node", "to_node"),
    {
        "link_id": "id link",
        "from_node": (
            "from_node_id init_node a_node from tail tail_node from_id start_node source a u&v"
        ),
        "to_node": "to_node_id term_node b_node to head head_node to_id end_node target b&a v&u",
        "direction": "dir",
        "two_way": "both_ways bidirectional is_two_way",
        "one_way": "is_one_way",
        "directed": "",
        "free_flow_time": (
            "fftt fft ftime ff_time t0 free_time vdf_fftt vdf_fftt1 free_flow_travel_time "
            "free_flow time_ff time travel_time"
        ),
        "capacity": (
            "cap vdf_cap1 total_capacity link_capacity hourly_capacity capacity_per_lane "
            "cap_per_lane lane_capacity cap_lane"
        ),
        "b": "alpha vdf_alpha vdf_alpha1 bpr_alpha",
        "power": "beta vdf_beta vdf_beta1 bpr_beta exponent",
        "coefficient": "coef coeff coefficien",
        "length": "distance dist",
        "toll": "vdf_toll",
        "lanes": "number_of_lanes num_lanes n_lanes no_lanes lane_count",
        "free_speed": "free_flow_speed ff_speed ffs speed_ff speed",
        "preload": "vdf_preload",
        "allowed_uses": "allowed_use allowed_us allowed_modes modes",
        "geometry": "wkt geom",
    },
)

GMNS_LINKS = Layout(
    "links",
    LINKS.required,
    {
        **LINKS.spellings,
        "dir_flag": "",
        "free_flow_time": "vdf_fftt vdf_fftt1",
        "capacity": "",
        "total_capacity": "vdf_cap1 vdf_cap",
        "peak_load_factor": "vdf_plf vdf_plf1",
        "length_in_miles": "vdf_length_mi",
        "speed_in_mph": "vdf_free_speed_mph",
        "vdf_type": "",
        "geometry_id": "",
    },
)

# A table that adds columns to the links names each by its id, or by its ends.
JOINED = Layout("links", (), {name: LINKS.spellings[name] for name in ("link_id", *LINKS.required)})

NODES = Layout(
    "nodes",
    ("node_id",),
    {
        "node_id": "node id n",
        "x": "x_coord lon lng long longitude easting",
        "y": "y_coord lat latitude northing",
        "zone_id": "",
        "is_centroid": "centroid is_centroi is_zone",
        "node_type": "type",
        "geometry": "wkt geom",
    },
)

TRIPS = Layout(
    "trips",
    ("origin", "destination", "trips"),
    {
        "origin": (
            "o_zone_id orig_taz o orig from from_zone origin_zone origin_id o_zone from_node i&j"
        ),
        "destination": (
            "d_zone_id dest_taz d dest to to_zone destination_zone destination_id d_zone to_node "
            "destinatio j&i"
        ),
        "trips": "volume demand total flow vehicles",
        "slope": "",
    },
)

TURNS = Layout(
    "turns",
    ("from_node", "via_node", "to_node", "penalty"),
    {
        "from_node": "from from_node_id a",
        "via_node": "via via_node_id at_node node node_id b",
        "to_node": "to to_node_id c",
        "penalty": "turn_penalty delay time",
    },
)
