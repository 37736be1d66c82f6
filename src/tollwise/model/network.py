"""The road network."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tollwise.model.arrays import Flags, Floats, Ints, freeze
from tollwise.model.curves.base import LinkCurve
from tollwise.model.errors import InputError, first_few
from tollwise.model.fingerprint import NOT_IN_FINGERPRINT

_WHOLE_NUMBER = re.compile(r"\+?(-?)0*(\d+)(\.0*)?", re.ASCII)
_SCIENTIFIC = re.compile(r"\d(\.\d+)?[eE]\+(0\d|1[0-5])", re.ASCII)


def label(value: object) -> str:
    """The one spelling of an id: `7`, `7.0` and `" 007"` all name node `7`."""
    text = str(value).strip()
    if _SCIENTIFIC.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] + whole[2] if whole else text


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Directed links between labelled nodes.

    Arrays are by link unless marked. Unless one of `curves` covers it, a link's time at flow `x` is
    `free_flow_time + delay * (x / capacity) ** power`: the BPR function, with `delay` the time
    added at capacity. Keeping `capacity` apart from `delay` avoids the overflow of
    `capacity ** power`. The two directions of an undirected GMNS link share one id.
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
    curves: tuple[LinkCurve, ...] = ()  # no two cover the same link, and none a closed one
    # The link table's own numbers. What a curve reads of them is in `curves`.
    columns: Mapping[str, Floats] = field(default_factory=dict, metadata=NOT_IN_FINGERPRINT)

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def base_cost(self) -> Floats:
        """The part of each link's cost that depends on neither flow nor class, in time units."""
        return self.distance_weight * self.length + self.toll_weight * self.toll

    def describe_link(self, link: int) -> str:
        """A link as messages name it."""
        ends = f"{self.node_ids[self.tail[link]]}->{self.node_ids[self.head[link]]}"
        return f"{self.link_ids[link]} ({ends})"

    def describe_links(self, links: Ints) -> str:
        """The first few of several links."""
        return first_few(map(self.describe_link, links), len(links))

    def find_links(self, reference: object) -> list[int]:
        """The links that an id or a `"from->to"` names."""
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
