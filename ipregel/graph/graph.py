"""The graph that users hold."""

from typing import Any

import numpy as np

from ipregel.defines import EVERYTHING, DefinesLike, parse_defines
from ipregel.errors import UsageError
from ipregel.graph.build import Options
from ipregel.graph.sequences import build_from_sequences
from ipregel.graph.topology import Topology
from ipregel.threads import resolve_threads


class Graph:
    """A graph that is ready to run on, and never changes. Get one from `read_graph` or a `Graph.from_...` method."""

    def __init__(self, topology: Topology) -> None:
        if not isinstance(topology, Topology):
            raise UsageError(
                "make a graph with read_graph, or Graph.from_edges, from_frame, from_scipy or from_networkx"
            )
        self._topology = topology

    @classmethod
    def from_edges(
        cls,
        sources: Any,
        targets: Any,
        weights: Any = None,
        *,
        directed: bool = True,
        simple: bool = False,
        vertices: Any = None,
        defines: DefinesLike = (),
        id_bits: int | None = None,
        offset_bits: int | None = None,
        threads: int | None = None,
    ) -> "Graph":
        """The graph with an edge from each source to its target. Ids are all integers or all strings.

        `simple` keeps the first of each set of parallel edges. `vertices` declares the ids, so that some may have no
        edge. `defines` may name what is stored, and `id_bits` and `offset_bits` force 32 or 64.
        """
        stored = parse_defines(defines).stored or EVERYTHING
        options = Options(bool(directed), bool(simple), stored, id_bits, offset_bits, resolve_threads(threads))
        return cls(build_from_sequences(sources, targets, weights, vertices, options))

    @property
    def vertex_count(self) -> int:
        return self._topology.ids.count

    @property
    def edge_count(self) -> int:
        """An undirected edge counts once."""
        return self._topology.edge_count

    @property
    def directed(self) -> bool:
        return self._topology.directed

    @property
    def weighted(self) -> bool:
        return self._topology.weight_range is not None

    @property
    def weight_range(self) -> tuple[float, float] | None:
        """The least and the greatest weight, or None in a graph without weights."""
        return self._topology.weight_range

    @property
    def ids(self) -> np.ndarray:
        """Every vertex's id, ascending. Read-only."""
        return self._topology.ids.ascending()

    @property
    def nbytes(self) -> int:
        """The size of the arrays that the graph holds."""
        return sum(array.nbytes for array in self._topology.arrays())

    def __repr__(self) -> str:
        kind = ("directed" if self.directed else "undirected") + (", weighted" if self.weighted else "")
        return f"<Graph: {self.vertex_count:,} vertices, {self.edge_count:,} edges, {kind}>"
