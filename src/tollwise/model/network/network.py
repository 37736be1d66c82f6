"""The road network: its links, nodes and zones, and the ways in which users name links.

The readers build a `Network` from the *link table*, which is the input file with a row for each
link. Inside the package, a link, node or zone is known by its position in the network's arrays.
Users know it by its id, which is text. `find_links` and `describe_link` translate between the two.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from tollwise.core.arrays import Flags, Floats, Ints, freeze
from tollwise.core.errors import InputError, first_few
from tollwise.core.tables import Table, texts
from tollwise.model.delay.base import LinkCurve
from tollwise.model.fingerprint import NOT_IN_FINGERPRINT
from tollwise.model.network.geometry import Geometry
from tollwise.model.network.turns import Turns

# This matches a whole number, and captures its minus sign and its digits without leading zeros.
_WHOLE_NUMBER = re.compile(r"\+?(-?)0*(\d+)(\.0*)?", re.ASCII)

# This matches a number such as 1e+05, with an exponent of at most 15. A float holds about that many
# digits exactly.
_SCIENTIFIC = re.compile(r"\d(\.\d+)?[eE]\+(0\d|1[0-5])", re.ASCII)


def label(value: object) -> str:
    """Return the standard spelling of an id, so that `7`, `7.0` and `" 007"` all give `"7"`."""
    text = str(value).strip()
    if _SCIENTIFIC.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] + whole[2] if whole else text


class LinkColumns(Protocol):
    """Access to the columns of the link table. Naming a missing column raises `InputError`."""

    def numbers(self, name: str, links: Ints) -> Floats:
        """Return one column's values on the given links, with NaN for blanks."""

    def select(self, conditions: Mapping[str, object]) -> Flags:
        """Return whether each link meets all conditions. Each maps a column's name to values."""

    def as_table(self) -> Table:
        """Return every column but the geometry, with a row for each link of the network.

        Joined columns are included. Each column has its title in the file, and its values as the
        file gives them: numbers, with NaN for blanks, or else text. A pair such as `AB_Time` and
        `BA_Time` is one column, `Time`, with the value for each link's direction. A title that
        is repeated gains `.1`, `.2` and so on. This call does not mark any column as used.
        """


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Directed links between labelled nodes. Arrays are by link, unless they are marked.

    Unless one of `curves` covers a link, its time is the BPR function `free_flow_time + delay * (x
    / capacity) ** power`, where the flow `x` includes the `preload`. So `delay` is the time added
    at capacity. Keeping `capacity` apart from `delay` avoids the overflow of `capacity ** power`.
    The two directions of a two-way road may share one id.
    """

    link_ids: tuple[str, ...]
    node_ids: tuple[str, ...]
    tail: Ints
    head: Ints
    free_flow_time: Floats
    delay: Floats
    capacity: Floats
    power: Floats
    length: Floats
    toll: Floats  # the toll in the network's file. It is not one of the prices to set
    closed: Flags
    through: Flags  # by node: whether a route may pass through it
    # By node: x and y, NaN where unknown.
    coordinates: Floats | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    zone_ids: tuple[str, ...] = ()
    zone_nodes: tuple[tuple[int, ...], ...] = ()  # by zone: where its trips may start and end
    distance_weight: float = 0.0  # the time that one unit of `length` is worth
    toll_weight: float = 0.0  # the time that one unit of `toll` is worth
    time_unit: str | None = None
    # Volume-delay functions other than BPR. Each link that they cover is open, is covered only
    # once, and has a `delay` of zero.
    curves: tuple[LinkCurve, ...] = ()
    preload: Floats | None = None  # fixed traffic, in passenger-car units: it only congests
    turns: Turns | None = None
    # The link table's columns. The fingerprint (the digest by which a checkpoint knows its problem)
    # can leave them out, because `curves` has a copy of each column that a curve reads.
    columns: LinkColumns | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    geometry: Geometry | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    # The coordinate system, as a code such as "EPSG:4326" or as well-known text.
    crs: str | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    # A name for every link, or else no names at all.
    link_names: tuple[str, ...] = field(default=(), metadata=NOT_IN_FINGERPRINT)
    # The capacity as the link table states it, whatever the link's curve. It is NaN if not stated.
    stated_capacity: Floats | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    # The nodes of each zone that no trip starts or ends in, by its id. Only skims use them.
    idle_zones: Mapping[str, tuple[int, ...]] = field(
        default_factory=dict, metadata=NOT_IN_FINGERPRINT
    )

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def base_cost(self) -> Floats:
        """Each link's cost from its length and from the network file's toll, in units of time."""
        return self.distance_weight * self.length + self.toll_weight * self.toll

    @property
    def preload_or_zero(self) -> Floats:
        """Each link's preload, which is zero if the network has none."""
        return np.zeros(len(self.tail)) if self.preload is None else self.preload

    @property
    def link_capacity(self) -> Floats:
        """Each link's stated capacity, for ratios of volume to capacity. It is NaN if unknown."""
        known = self.stated_capacity
        return np.full(len(self.tail), np.nan) if known is None else known

    def name_columns(self, links: Ints) -> Table:
        """Return the columns that identify the given links in a table of results."""
        nodes = texts(self.node_ids)
        return {
            "link_id": texts(self.link_ids)[links],
            "from_node": nodes[self.tail[links]],
            "to_node": nodes[self.head[links]],
        }

    def link_of(self, link_id: str, from_node: str) -> int:
        """Return the position of the link with this id that starts at this node."""
        links = self._by_id[link_id]
        return next(link for link in links if self.node_ids[self.tail[link]] == from_node)

    def describe_link(self, link: int) -> str:
        """Return a link's id, name and end nodes for a message, as in "12 (Main St, 3->4)"."""
        ends = f"{self.node_ids[self.tail[link]]}->{self.node_ids[self.head[link]]}"
        name = self.link_names[link] if self.link_names else ""
        return (
            f"{self.link_ids[link]} ({name}, {ends})" if name else f"{self.link_ids[link]} ({ends})"
        )

    def describe_links(self, links: Ints) -> str:
        """Describe the first few of several links for a message, and count the rest."""
        return first_few(map(self.describe_link, links), len(links))

    def find_links(self, reference: object) -> list[int]:
        """Return the links that one reference means.

        A reference is a link id, a text such as `"3->4"` that gives two nodes, or a mapping of
        conditions on the link table's columns. An id that two directions share gives both.
        """
        if isinstance(reference, Mapping):
            assert self.columns is not None
            return np.flatnonzero(self.columns.select(reference)).tolist()
        name = label(reference)
        if name in self._by_id:
            return self._by_id[name]
        start, arrow, end = name.partition("->")
        if not arrow:
            raise InputError(
                f"there is no link {name!r}. Give a link id ({self.link_ids[0]!r} to "
                f'{self.link_ids[-1]!r} in this network) or "from->to".'
            )
        tail, head = (self.node_index.get(label(node), -1) for node in (start, end))
        links = np.flatnonzero((self.tail == tail) & (self.head == head))
        if len(links) == 0:
            raise InputError(f"there is no link {name!r}. Check both node ids and the direction.")
        if len(links) > 1:
            raise InputError(
                f"{name!r} is ambiguous: it could be link {self.describe_links(links)}. "
                "Give the link id."
            )
        return [int(links[0])]

    def choose_links(self, references: object, where: str) -> Ints:
        """Return the links that one reference, or a list of references, means (see `find_links`).

        A link that is chosen twice is refused. `where` is the text that begins any error message.
        """
        listed = references if isinstance(references, list | tuple) else [references]
        try:
            chosen = [link for reference in listed for link in self.find_links(reference)]
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        links = np.array(chosen, dtype=np.int64)
        distinct, counts = np.unique(links, return_counts=True)
        if (counts > 1).any():
            twice = self.describe_links(distinct[counts > 1])
            raise InputError(f"{where}: link {twice} is listed twice. List it once.")
        return links

    @cached_property
    def node_index(self) -> dict[str, int]:
        """Each node's position, by id."""
        return {node: index for index, node in enumerate(self.node_ids)}

    @cached_property
    def _by_id(self) -> dict[str, list[int]]:
        """The positions of the links that have each id."""
        links: dict[str, list[int]] = {}
        for index, name in enumerate(self.link_ids):
            links.setdefault(name, []).append(index)
        return links
