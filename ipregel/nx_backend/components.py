"""Connected components, weak ones where the graph is directed."""

from collections.abc import Hashable, Iterator

import networkx as nx
import numpy as np

from ipregel.apps import ConnectedComponents
from ipregel.nx_backend.conversion import Converted
from ipregel.running import run


def _first_nodes(G: Converted) -> np.ndarray:
    """For each node, the position of the first one in its component."""
    return run(ConnectedComponents(), G.graph()).values if len(G) else np.zeros(0, np.int64)


def connected_components(G: Converted) -> Iterator[set[Hashable]]:
    """In the order of their first nodes."""
    firsts = _first_nodes(G)
    nodes = G.nodes[firsts.argsort(kind="stable")].tolist()
    ends = np.unique(firsts, return_counts=True)[1].cumsum().tolist()
    return (set(nodes[part]) for part in map(slice, [0, *ends], ends))


def number_connected_components(G: Converted) -> int:
    return int(np.count_nonzero(_first_nodes(G) == np.arange(len(G))))


def is_connected(G: Converted) -> bool:
    if not len(G):
        raise nx.NetworkXPointlessConcept("Connectivity is undefined for the null graph.")
    return not _first_nodes(G).any()


def node_connected_component(G: Converted, n: Hashable) -> set[Hashable]:
    position, firsts = G.positions[n], _first_nodes(G)
    return set(G.nodes[firsts == firsts[position]].tolist())
