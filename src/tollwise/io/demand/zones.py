"""Match the ids in trip tables to the network's nodes, and close centroids to through traffic."""

import dataclasses
import re

import numpy as np

from tollwise.io.network.builder import NetworkFile
from tollwise.io.network.centroids import connector_column
from tollwise.io.schema import DemandSpec
from tollwise.io.sources.trips import TripFile
from tollwise.io.tabular.table import Labels
from tollwise.model.arrays import Flags, Ints
from tollwise.model.errors import InputError, Notice, first_few
from tollwise.model.limits import check_size
from tollwise.model.network import Network


class Zones:
    """The zones that have trips, numbered as they are met."""

    def __init__(self, file: NetworkFile, notices: list[Notice]) -> None:
        self._file, self._zones, self._notices = file, file.zones, notices
        self._nodes = {name: [node] for name, node in file.network.node_index.items()}
        self._numbers: dict[tuple[int, ...], int] = {}
        self._ids: list[str] = []
        self._listed: dict[str, tuple[int, ...]] = {}  # every zone's nodes, with trips or not
        self._named = np.zeros(len(self._nodes), dtype=bool)  # by a trip table, with trips or not

    def number(self, trips: TripFile, used: Flags, spec: DemandSpec) -> tuple[Ints, Ints]:
        """Each used row's origin and destination zone, or -1 where the network has no such zone."""
        ends = trips.origin, trips.destination
        names = {ids.names[code] for ids in ends for code in np.unique(ids.codes[used]).tolist()}
        if self._by_position(trips, spec, names):
            order = sorted(self._zones.members, key=lambda zone: (len(zone), zone))
            ends = Labels(order, trips.origin.codes), Labels(order, trips.destination.codes)
            members = self._zones.members
        else:
            members = self._zones.members if self._names_zones(trips, spec, names) else self._nodes
        stated = range(1, min(trips.stated_zones or 0, len(self._nodes)) + 1)
        for name in {*ends[0].names, *ends[1].names, *map(str, stated)}:
            if len(own := members.get(name, [])) == 1:
                self._named[own] = True
            if own:
                self._listed.setdefault(name, tuple(own))
        if members is self._zones.members:
            self._listed = {name: tuple(own) for name, own in members.items()} | self._listed
        else:
            node_ids = self._file.network.node_ids
            for node in np.flatnonzero(self._zones.centroid).tolist():
                self._listed.setdefault(node_ids[node], (node,))
        origin, destination = (self._number(ids, used, members) for ids in ends)
        check_size(trips.where, len(self._ids), "zones")
        return origin, destination

    def _number(self, ids: Labels, used: Flags, members: dict[str, list[int]]) -> Ints:
        numbers = np.full(len(ids.names), -1)
        for code in np.unique(ids.codes[used]):
            if own := tuple(members.get(ids.names[code], ())):
                numbers[code] = self._numbers.setdefault(own, len(self._ids))
                if len(self._numbers) > len(self._ids):
                    self._ids.append(ids.names[code])
        return numbers[ids.codes]

    def _by_position(self, trips: TripFile, spec: DemandSpec, names: set[str]) -> bool:
        """Whether a matrix with no labels is in the order of the node table's zones."""
        zones, size = self._zones.members, len(trips.origin.names)
        fits = not trips.labelled and size == len(zones)
        if spec.ids == "order" and not fits:
            raise InputError(
                f'{trips.where}: ids = "order" needs a matrix with no labels, and a row for each '
                f"of the {len(zones):,} zones that the nodes give."
            )
        if spec.ids is not None or not fits or zones.keys() == set(trips.origin.names):
            return spec.ids == "order"
        self._warn(
            f"{trips.where} has no lookup or labels, so its {size:,} rows are taken as the zones "
            f'of {self._zones.where}, in rising order. To confirm that, set ids = "order" under '
            '[[demand]]; if they are nodes 1 and on, ids = "nodes".'
        )
        return True

    def _names_zones(self, trips: TripFile, spec: DemandSpec, names: set[str]) -> bool:
        """Whether a trip table's ids are those of the node table's zones, and not of nodes."""
        zones = self._zones
        if spec.ids == "zones" and not zones.members:
            raise InputError('[[demand]]: ids = "zones" needs nodes with a zone_id, or centroids.')
        if spec.ids is not None or not zones.numbered or not zones.members:
            return spec.ids == "zones"
        if trips.ids == "taz" or self._file.source.trips_name_zones:
            return trips.ids != "taz"
        as_nodes, as_zones = names <= self._nodes.keys(), names <= zones.members.keys()
        chosen = trips.ids != "nodes" and (as_zones or not as_nodes)
        differ = any(
            zones.members.get(name, own) != own for name in names if (own := self._nodes.get(name))
        )
        taken = "zones" if chosen else "nodes"
        if as_nodes and differ and trips.ids != taken and (as_zones or trips.ids):
            self._warn(
                f"{trips.where}: its ids are taken as {taken}, but "
                f'{self._zones.where} has both zones and nodes with such ids. Set ids = "zones" '
                'or "nodes" under [[demand]].'
            )
        return chosen

    def network(self, network: Network, through_zones: bool | None) -> Network:
        """Any period's network, with these zones. `through_zones` overrules what its files say."""
        zones = self._zones
        has_trips = np.zeros(len(network.node_ids), dtype=bool)
        has_trips[[node for members in self._numbers for node in members]] = True
        through = network.through.copy()
        if through_zones:
            through[:] = True
        elif through_zones is not None:
            through[has_trips] = False
            idle = (self._named | zones.centroid) & through
            if idle.any():  # a dead end is left as it is, and so is the problem's fingerprint
                through[idle & _passable(network)] = False
            self._doubt_gaps(network, through & ~self._named)
        elif zones.guessed.any():
            self._doubt_guesses(network, ~through & zones.guessed, has_trips)
        elif through.all() and not zones.members:
            self._doubt_open_zones(network, has_trips | self._named)
        idle_ids = sorted(self._listed.keys() - set(self._ids))
        return dataclasses.replace(
            network,
            through=through,
            zone_ids=tuple(self._ids),
            zone_nodes=tuple(self._numbers),
            idle_zones={name: self._listed[name] for name in idle_ids},
        )

    def _warn(self, message: str) -> None:
        self._notices.append(Notice("zones_assumed", message))

    def _doubt_open_zones(self, network: Network, is_zone: Flags) -> None:
        column = connector_column(self._file.source.links)
        if column and (crossed := int((is_zone & _passable(network)).sum())):
            self._warn(
                f"{column.title!r} says that some links are connectors, but nothing marks "
                f"centroids, so routes may cut through {crossed:,} zone(s). Set through_zones "
                "under [network]: false to prevent that, or else true."
            )

    def _doubt_guesses(self, network: Network, guessed: Flags, has_trips: Flags) -> None:
        """Such a node may well be a junction if it has no trips, or others have their zone's id."""
        if not (self._zones.centroid & ~self._zones.guessed).any():
            guessed = guessed & ~has_trips
        if len(nodes := np.flatnonzero(guessed & _passable(network))):
            names = first_few((network.node_ids[node] for node in nodes), len(nodes))
            self._warn(
                f"{self._zones.where}: node(s) {names} are taken as centroids, which no route may "
                "cross, since each is the only one in its zone. Set through_zones under [network]: "
                "true if they are junctions, or else false."
            )

    def _doubt_gaps(self, network: Network, unknown: Flags) -> None:
        """Zones are mostly numbered from 1, and a list of trips leaves out those that have none."""
        numbers = [int(zone) for zone in self._ids if re.fullmatch(r"[0-9]{1,8}", zone)]
        if self._zones.members or not numbers or max(numbers) > 1.5 * len(numbers):
            return
        gaps = [network.node_index.get(str(number), -1) for number in range(1, max(numbers))]
        gaps = [node for node in gaps if node >= 0 and unknown[node]]
        if gaps and len(gaps := list(np.compress(_passable(network)[gaps], gaps))):
            names = first_few((network.node_ids[node] for node in gaps), len(gaps))
            self._warn(
                f"node(s) {names} are numbered among the zones, but no trip table names them, so "
                "routes may cross them. Say which nodes are centroids under [network], as in "
                f"centroids = {{ node_id = {{ max = {max(numbers)} }} }}."
            )


def _passable(network: Network) -> Flags:
    """The nodes that a route could enter from one node and leave for another."""
    nodes, used = len(network.node_ids), ~network.closed
    tail, head = network.tail[used], network.head[used]
    ends, others = np.concatenate([head, tail]), np.concatenate([tail, head])
    neighbours = np.bincount(np.unique(ends << 32 | others) >> 32, minlength=nodes)
    entered, left = (np.bincount(own, minlength=nodes) > 0 for own in (head, tail))
    return np.asarray(entered & left & (neighbours > 1))
