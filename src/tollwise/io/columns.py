"""Every table column that Tollwise reads, with the spellings that it accepts."""

import re
from collections.abc import Mapping
from typing import NamedTuple


class Layout(NamedTuple):
    """One kind of table: its columns, each with its other spellings in order of preference."""

    kind: str
    required: tuple[str, ...]
    spellings: Mapping[str, str]

    def match(self, header: list[str], renamed: Mapping[str, str]) -> dict[str, list[int]]:
        """For each column found in a header, the positions that hold its preferred spelling."""
        keys = [key(cell) for cell in header]
        found = {}
        for column, others in self.spellings.items():
            names = [renamed[column]] if column in renamed else [column, *others.split()]
            taken = {key(name) for other, name in renamed.items() if other != column}
            best = next((k for k in map(key, names) if k in keys and k not in taken), None)
            if best is not None:
                found[column] = [at for at, cell in enumerate(keys) if cell == best]
        return found


def key(name: str) -> str:
    """A column name without its case, spacing, punctuation and bracketed unit."""
    return re.sub(r"\([^(]*\)|\[[^[]*\]|[\W_]", "", name[:200].lower())


LINKS = Layout(
    "links",
    ("from_node", "to_node"),
    {
        "link_id": "id link",
        "from_node": (
            "from_node_id init_node a_node from tail tail_node from_id start_node source a"
        ),
        "to_node": "to_node_id term_node b_node to head head_node to_id end_node target",
        "free_flow_time": "fftt fft ftime ff_time t0 free_time vdf_fftt vdf_fftt1 time",
        "capacity": "cap vdf_cap1",
        "b": "alpha vdf_alpha vdf_alpha1 bpr_alpha",
        "power": "beta vdf_beta vdf_beta1 bpr_beta exponent",
        "coefficient": "coef coeff",
        "length": "distance dist",
        "toll": "vdf_toll",
    },
)

GMNS_LINKS = Layout(
    "links",
    ("from_node", "to_node"),
    {
        **LINKS.spellings,
        "free_flow_time": "vdf_fftt vdf_fftt1",
        "capacity": "",
        "total_capacity": "vdf_cap1 vdf_cap",
        "lanes": "number_of_lanes",
        "free_speed": "",
        "peak_load_factor": "vdf_plf vdf_plf1",
        "directed": "",
        "allowed_uses": "",
    },
)

GMNS_CONFIG = Layout("GMNS settings", (), {"long_length": "", "speed": ""})

NODES = Layout(
    "nodes",
    ("node_id",),
    {
        "node_id": "node id n",
        "x": "x_coord lon lng long longitude easting",
        "y": "y_coord lat latitude northing",
        "zone_id": "",
    },
)

TRIPS = Layout(
    "trips",
    ("origin", "destination", "trips"),
    {
        "origin": "o_zone_id orig_taz o orig from from_zone origin_zone origin_id o_zone from_node",
        "destination": (
            "d_zone_id dest_taz d dest to to_zone destination_zone destination_id d_zone to_node"
        ),
        "trips": "volume demand total flow vehicles",
        "slope": "",
    },
)
