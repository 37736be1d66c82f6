"""Match the ids in trip tables to the network's nodes, and close centroids to through traffic.

An id in a trip table may name a node, or a zone of the node table, which may have several nodes. A
matrix with no labels may instead list the zones in order. The key `ids` of a `[[demand]]` says
which is meant. Without it the meaning is guessed, with a warning if another reading would differ.

A *centroid* is a node that stands for a whole zone, so routes should not pass through it. Often
only the trips show which nodes are zones. So the scenario's reader first passes every class's trips
to `Zones.number`, and then calls `Zones.network` to put the zones on each period's network.
"""

import dataclasses
import re
from itertools import compress

import numpy as np

from tollwise.core.arrays import Flags, Ints
from tollwise.core.errors import InputError, Notice
from tollwise.core.formatting import counted
from tollwise.core.limits import check_size
from tollwise.io.network.builder import LoadedNetwork
from tollwise.io.network.centroids import connector_column, describe_nodes
from tollwise.io.schema import DemandSpec
from tollwise.io.sources.trips import TripFile
from tollwise.io.tabular.table import Labels
from tollwise.model.network.network import Network


class Zones:
    """The zones that have trips, numbered as they are met."""

    def __init__(self, loaded: LoadedNetwork, notices: list[Notice]) -> None:
        self._loaded, self._zones, self._notices = loaded, loaded.zones, notices
        # By the id of a node, that node as a zone with a single member.
        self._nodes = {name: [node] for name, node in loaded.network.node_index.items()}
        self._numbers: dict[tuple[int, ...], int] = {}  # the number of each zone, by its nodes
        self._ids: list[str] = []  # the id of each zone, by its number
        self._listed: dict[str, list[int]] = {}  # the nodes of every zone, with trips or not
        # [node] whether a trip table names the node as a zone, with trips or not.
        self._named = np.zeros(len(self._nodes), dtype=bool)

    def number(self, trips: TripFile, used: Flags, spec: DemandSpec) -> tuple[Ints, Ints]:
        """Return each row's origin and destination zone, or -1 if the network has no such zone.

        Only the `used` rows, which are those with trips, can add a zone.
        """
        ends = trips.origin, trips.destination
        members = known = self._zones.members
        if self._by_position(trips, spec):
            order = sorted(members, key=lambda zone: (len(zone), zone))  # so "2" precedes "10"
            ends = Labels(order, trips.origin.codes), Labels(order, trips.destination.codes)
        elif not self._names_zones(trips, spec, used):
            members = self._nodes
            known = {name: members[name] for name in compress(members, self._zones.centroid)}
        # A TNTP file states its number of zones. They are numbered from 1, with trips or not.
        stated = range(1, min(trips.stated_zones or 0, len(self._nodes)) + 1)
        names = members.keys() & {*ends[0].names, *ends[1].names, *map(str, stated)}
        self._named[[members[name][0] for name in names if len(members[name]) == 1]] = True
        self._listed = known | {name: members[name] for name in names} | self._listed
        origin, destination = (self._number(ids, used, members) for ids in ends)
        check_size(trips.where, len(self._ids), "zones")
        return origin, destination

    def _number(self, ids: Labels, used: Flags, members: dict[str, list[int]]) -> Ints:
        """Return the zone at one end of each row, and give a number to any zone that is new."""
        numbers = np.full(len(ids.names), -1)
        for code in np.unique(ids.codes[used]):
            if nodes := tuple(members.get(ids.names[code], ())):
                numbers[code] = self._numbers.setdefault(nodes, len(self._ids))
                if len(self._numbers) > len(self._ids):
                    self._ids.append(ids.names[code])
        return numbers[ids.codes]

    def _by_position(self, trips: TripFile, spec: DemandSpec) -> bool:
        """Return whether the trips are an unlabelled matrix in the order of the zones' ids."""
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

    def _names_zones(self, trips: TripFile, spec: DemandSpec, used: Flags) -> bool:
        """Return whether a trip table's ids are those of the node table's zones, and not of nodes.

        `spec.ids` is what the scenario says, and `trips.ids` is what the table's header suggests.
        """
        zones = self._zones
        if spec.ids == "zones" and not zones.members:
            raise InputError('[[demand]]: ids = "zones" needs nodes with a zone_id, or centroids.')
        if spec.ids is not None or not zones.numbered or not zones.members:
            return spec.ids == "zones"
        if trips.ids == "taz" or self._loaded.source.trips_name_zones:
            return trips.ids != "taz"  # GMNS's columns orig_taz and dest_taz hold nodes
        ends = trips.origin, trips.destination
        names = {ids.names[code] for ids in ends for code in np.unique(ids.codes[used]).tolist()}
        fit_nodes, fit_zones = names <= self._nodes.keys(), names <= zones.members.keys()
        taken = "zones" if trips.ids != "nodes" and (fit_zones or not fit_nodes) else "nodes"
        doubtful = fit_nodes and trips.ids != taken and (fit_zones or trips.ids)
        if doubtful and any(zones.members[n] != self._nodes[n] for n in names & {*zones.members}):
            self._warn(
                f"{trips.where}: its ids are taken as {taken}, but "
                f'{zones.where} has both zones and nodes with such ids. Set ids = "zones" '
                'or "nodes" under [[demand]].'
            )
        return taken == "zones"

    def network(self, network: Network, through_zones: bool | None) -> Network:
        """Return any period's network with these zones, and with the nodes that routes may cross.

        `through_zones` is the scenario's setting. True opens every node, and False closes every
        zone's nodes. With None, the network's files decide, and doubtful cases are warned of.
        """
        zones = self._zones
        has_trips = np.zeros(len(network.node_ids), dtype=bool)
        has_trips[[node for members in self._numbers for node in members]] = True
        through = network.through.copy()
        if through_zones:
            through[:] = True
        elif through_zones is not None:
            through[has_trips] = False
            # Zones with no trips are closed too, except at dead ends. Closing a dead end would
            # change no route, but would change the fingerprint by which checkpoints know a problem.
            passable = _passable(network)
            through[(self._named | zones.centroid) & passable] = False
            self._doubt_gaps(network, through & passable)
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
            idle_zones={name: tuple(self._listed[name]) for name in idle_ids},
        )

    def _warn(self, message: str) -> None:
        self._notices.append(Notice("zones_assumed", message))

    def _doubt_open_zones(self, network: Network, is_zone: Flags) -> None:
        """Warn if the links include connectors, and yet routes may pass through zones."""
        column = connector_column(self._loaded.source.links)
        if column and (crossed := int((is_zone & _passable(network)).sum())):
            self._warn(
                f"{column.title!r} says that some links are connectors, but nothing marks "
                f"centroids, so routes may cut through {counted(crossed, 'zone')}. Set "
                "through_zones under [network]: false to prevent that, or else true."
            )

    def _doubt_guesses(self, network: Network, guessed: Flags, has_trips: Flags) -> None:
        """Warn of nodes that are closed only because each is alone in its zone.

        Such a node may well be a junction if it has no trips, or if other nodes are known to be
        centroids on better evidence.
        """
        if not (self._zones.centroid & ~self._zones.guessed).any():
            guessed = guessed & ~has_trips
        if len(nodes := np.flatnonzero(guessed & _passable(network))):
            self._warn(
                f"{self._zones.where}: no route may cross {describe_nodes(network, nodes)}, since "
                "the only node in a zone is taken as a centroid. Set through_zones under "
                "[network]: true if such nodes are junctions, or else false."
            )

    def _doubt_gaps(self, network: Network, crossable: Flags) -> None:
        """Warn of `crossable` nodes that may be zones, because their numbers lie among the zones'.

        Zones are mostly numbered from 1, and a list of trips leaves out the zones that have none.
        If over a third of the numbers are missing, the zones are not numbered in that way.
        """
        numbers = [int(zone) for zone in self._ids if re.fullmatch(r"[0-9]{1,8}", zone)]
        if self._zones.members or not numbers or max(numbers) > 1.5 * len(numbers):
            return
        nodes = [network.node_index.get(str(number), -1) for number in range(1, max(numbers))]
        if gaps := [node for node in nodes if node >= 0 and crossable[node]]:
            self._warn(
                f"routes may cross {describe_nodes(network, np.array(gaps))}, numbered among the "
                "zones but named by no trip table. Say which nodes are centroids under [network], "
                f"as in centroids = {{ node_id = {{ max = {max(numbers)} }} }}."
            )


def _passable(network: Network) -> Flags:
    """Return the nodes that a route could enter from one node and leave for another."""
    nodes, used = len(network.node_ids), ~network.closed
    tail, head = network.tail[used], network.head[used]
    ends, others = np.concatenate([head, tail]), np.concatenate([tail, head])
    # Each node is packed with a neighbour into one integer, to count its distinct neighbours.
    neighbours = np.bincount(np.unique(ends << 32 | others) >> 32, minlength=nodes)
    entered, left = (np.bincount(end, minlength=nodes) > 0 for end in (head, tail))
    return np.asarray(entered & left & (neighbours > 1))
