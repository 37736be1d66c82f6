"""The road network."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from tollwise.model.arrays import Flags, Floats, Ints, freeze
from tollwise.model.curves.base import LinkCurve
from tollwise.model.errors import InputError, first_few
from tollwise.model.fingerprint import NOT_IN_FINGERPRINT
from tollwise.model.geometry import Geometry
from tollwise.model.tables import Table, texts
from tollwise.model.turns import Turns

_WHOLE_NUMBER = re.compile(r"\+?(-?)0*(\d+)(\.0*)?", re.ASCII)
_SCIENTIFIC = re.compile(r"\d(\.\d+)?[eE]\+(0\d|1[0-5])", re.ASCII)


def label(value: object) -> str:
    """The one spelling of an id: `7`, `7.0` and `" 007"` all name node `7`."""
    text = str(value).strip()
    if _SCIENTIFIC.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] + whole[2] if whole else text


class LinkColumns(Protocol):
    """The link table's own columns, by link. A name that it lacks raises `InputError`."""

    def numbers(self, name: str, links: Ints) -> Floats:
        """One column on some links, with NaN for blanks."""

    def select(self, conditions: Mapping[str, object]) -> Flags:
        """The links that meet all the conditions: each a column's name and its values."""

    def as_table(self) -> Table:
        """Return every column but the geometry, with a row for each link of the network.

        Joined columns are included. Each column has its title in the file, and its values as the
        file gives them: numbers, with NaN for blanks, or else text. A pair such as `AB_Time` and
        `BA_Time` is one column, `Time`, with the value for each link's direction. A title that
        is repeated gains `.1`, `.2` and so on. Nothing counts as read because of this call.
        """


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Directed links between labelled nodes.

    Arrays are by link unless marked. Unless one of `curves` covers it, a link's time at flow `x` is
    `free_flow_time + delay * (x / capacity) ** power`: the BPR function, with `delay` the time
    added at capacity. Keeping `capacity` apart from `delay` avoids the overflow of
    `capacity ** power`. There `x` includes the `preload`. The two directions of a two-way road may
    share one id.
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
    toll: Floats
    closed: Flags
    through: Flags  # by node: whether a route may pass through it
    # By node: x and y, NaN where unknown.
    coordinates: Floats | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    zone_ids: tuple[str, ...] = ()
    zone_nodes: tuple[tuple[int, ...], ...] = ()  # by zone: where its trips may start and end
    distance_weight: float = 0.0
    toll_weight: float = 0.0
    time_unit: str | None = None
    curves: tuple[LinkCurve, ...] = ()  # their links are distinct and open, and have no `delay`
    preload: Floats | None = None  # fixed traffic, in passenger-car units: it only congests
    turns: Turns | None = None
    # What a curve reads of these is in `curves`.
    columns: LinkColumns | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    geometry: Geometry | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    # The coordinate system, as a code such as "EPSG:4326" or as well-known text.
    crs: str | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    link_names: tuple[str, ...] = field(default=(), metadata=NOT_IN_FINGERPRINT)  # all, or none
    # As the link table has it, whatever the link's curve; NaN where it has none.
    stated_capacity: Floats | None = field(default=None, metadata=NOT_IN_FINGERPRINT)
    # The nodes of each zone that no trip starts or ends in, by its id. Only skims have them.
    idle_zones: Mapping[str, tuple[int, ...]] = field(
        default_factory=dict, metadata=NOT_IN_FINGERPRINT
    )

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def base_cost(self) -> Floats:
        """The part of each link's cost that is neither time nor money, by the network's weights."""
        return self.distance_weight * self.length + self.toll_weight * self.toll

    @property
    def fixed_flow(self) -> Floats:
        """The preload; zeros if there is none."""
        return np.zeros(len(self.tail)) if self.preload is None else self.preload

    @property
    def link_capacity(self) -> Floats:
        """That of which `vc` is a part; NaN where there is none."""
        known = self.stated_capacity
        return np.full(len(self.tail), np.nan) if known is None else known

    def name_columns(self, links: Ints) -> Table:
        """The columns of a table that say which links its rows are about."""
        nodes = texts(self.node_ids)
        return {
            "link_id": texts(self.link_ids)[links],
            "from_node": nodes[self.tail[links]],
            "to_node": nodes[self.head[links]],
        }

    def link_of(self, link_id: str, from_node: str) -> int:
        """The link that a row of a table is about."""
        return next(at for at in self._by_id[link_id] if self.node_ids[self.tail[at]] == from_node)

    def describe_link(self, link: int) -> str:
        """A link as messages name it."""
        ends = f"{self.node_ids[self.tail[link]]}->{self.node_ids[self.head[link]]}"
        name = self.link_names[link] if self.link_names else ""
        return (
            f"{self.link_ids[link]} ({name}, {ends})" if name else f"{self.link_ids[link]} ({ends})"
        )

    def describe_links(self, links: Ints) -> str:
        """The first few of several links."""
        return first_few(map(self.describe_link, links), len(links))

    def find_links(self, reference: object) -> list[int]:
        """The links that an id or a `"from->to"` names, or that a mapping of conditions picks."""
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
        found = np.flatnonzero((self.tail == tail) & (self.head == head))
        if len(found) == 0:
            raise InputError(f"there is no link {name!r}. Check both node ids and the direction.")
        if len(found) > 1:
            raise InputError(
                f"{name!r} is ambiguous: it could be link {self.describe_links(found)}. "
                "Give the link id."
            )
        return [int(found[0])]

    def choose_links(self, references: object, where: str) -> Ints:
        """The links of a list of references, or of one mapping. `where` begins any message."""
        listed = references if isinstance(references, list | tuple) else [references]
        try:
            found = [link for reference in listed for link in self.find_links(reference)]
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        links = np.array(found, dtype=np.int64)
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
        links: dict[str, list[int]] = {}
        for index, name in enumerate(self.link_ids):
            links.setdefault(name, []).append(index)
        return links
