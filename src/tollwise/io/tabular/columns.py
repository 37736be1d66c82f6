"""Declare every column that Tollwise reads, and find those columns in a file's header.

A role is Tollwise's name for a column, such as "capacity". A title is what a file calls the column,
such as "CAP (veh/h)". A `Layout` lists the roles of one kind of table, with the spellings that are
accepted for each. A scenario can also map roles to titles, in its `columns`; that mapping is called
`renamed` throughout this package. Titles are compared by their `key`. Only the first 200
characters of a title count, so that a huge cell cannot make a search slow.
"""

import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from tollwise.core.units import SECONDS
from tollwise.io.tabular.units import METRES, METRES_AN_HOUR, letters, split_unit

# The titles for these roles may end in one of these units with no brackets, as in `length_km`.
_UNITS: dict[str, Mapping[str, float]] = {
    "free_flow_time": SECONDS,
    "penalty": SECONDS,
    "length": METRES,
    "free_speed": METRES_AN_HOUR,
}


class Layout(NamedTuple):
    """The columns of one kind of table.

    `kind` names the table in messages. A row is taken for the header if it has the `required`
    roles. `spellings` gives each role's other titles, separated by spaces and in order of
    preference. A spelling such as `b&a` means `b`, but only if the header also has `a`. Some
    spellings are the first ten letters of a name, which is all that a shapefile keeps.
    """

    kind: str
    required: tuple[str, ...]
    spellings: Mapping[str, str]

    def match(self, header: Sequence[str], renamed: Mapping[str, str]) -> dict[str, list[int]]:
        """Return, for each role that a header has, the positions of its most preferred spelling.

        The `renamed` roles are placed first. No other role gets a position that is already taken.
        """
        positions = {role: find_title(header, title) for role, title in renamed.items()}
        taken = {position for places in positions.values() for position in places}
        keys = [key(cell) for cell in header]
        for role, others in self.spellings.items():
            if role in renamed:
                continue
            spellings = [name.partition("&") for name in (role, *others.split())]
            names = [key(name) for name, _, needed in spellings if not needed or needed in keys]
            positions[role] = _first_spelling(keys, names, taken)
            if not positions[role] and role in _UNITS:
                unitless = [key(split_unit(cell, _UNITS[role])[0]) for cell in header]
                positions[role] = _first_spelling(unitless, names, taken)[:1]
            taken.update(positions[role])
        return {role: positions[role] for role in self.spellings if positions[role]}

    def only(self, roles: Iterable[str]) -> "Layout":
        """Return this layout with just some of its columns."""
        return self._replace(spellings={role: self.spellings[role] for role in roles})

    def by_role(self, renamed: Mapping[str, str]) -> dict[str, str]:
        """Return a scenario's `columns` with each key, such as `cap`, turned into its role.

        If two keys would become the same role, the mapping is returned as it is.
        """
        roles = {name: role for role, others in self.spellings.items() for name in others.split()}
        roles |= {role: role for role in self.spellings}
        by_role = {roles.get(name, name): title for name, title in renamed.items()}
        return by_role if len(by_role) == len(renamed) else dict(renamed)


def _first_spelling(keys: list[str], names: list[str], taken: set[int]) -> list[int]:
    """Return the free positions in `keys` of the first of the `names` that has any."""
    for name in filter(keys.__contains__, names):
        if places := [i for i, title in enumerate(keys) if title == name and i not in taken]:
            return places
    return []


def find_title(header: Sequence[str], title: str) -> list[int]:
    """Return the positions in a header of a title that the scenario gives.

    An exact match is preferred. Failing that, case and punctuation are disregarded, and so is a
    part in brackets if only one of the two titles has such a part.
    """
    if exact := [i for i, cell in enumerate(header) if cell.strip() == title.strip()]:
        return exact
    near = [i for i, cell in enumerate(header) if key(cell) == key(title) != ""]
    alike = [i for i in near if letters(header[i]) == letters(title)]
    return alike or [i for i in near if key(title) in map(letters, (title, header[i]))]


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Return a title without its case, spacing, punctuation and any part in brackets."""
    return re.sub(r"\([^(]*\)|\[[^[]*\]|[\W_]", "", name[:200].lower())


def words(title: str) -> list[str]:
    """Return a title's words in lower case: `AB_FreeTime2` gives "ab", "free" and "time"."""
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

# Networks in GMNS, the General Modeling Network Specification, have a few more columns, and give
# times and capacities under fewer titles.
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
