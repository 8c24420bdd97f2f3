#!/usr/bin/env python3
"""Single-source widest paths."""

import math

import ipregel as ip


class WidestPaths(ip.Kernel[float, float]):
    """The best over all paths from the source of the path's least weight: inf at the source, 0 if unreachable."""

    source: ip.VertexId | None = None

    def setup(self, graph: ip.Graph) -> None:
        if self.source is None and graph.vertex_count:
            self.source = graph.ids[0]

    def init_value(self, v: ip.Vertex[float, float]) -> float:
        return 0.0

    def init_message(self, v: ip.Vertex[float, float]) -> float:
        return math.inf if v.id == self.source else 0.0

    def combine(self, a: float, b: float) -> float:
        return max(a, b)

    def update(self, v: ip.Vertex[float, float], message: float) -> float:
        return max(v.value, message)

    def generate(self, v: ip.Vertex[float, float], message: float, edge: ip.Edge) -> float:
        return min(v.value, edge.weight)


if __name__ == "__main__":
    ip.main(WidestPaths)
