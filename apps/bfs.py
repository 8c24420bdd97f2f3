#!/usr/bin/env python3
"""Breadth-first search."""

import math

import ipregel as ip


class BreadthFirst(ip.Kernel[float, float]):
    """The number of hops from the source, by default the smallest id."""

    source: ip.VertexId | None = None

    def setup(self, graph: ip.Graph) -> None:
        if self.source is None and graph.vertex_count:
            self.source = graph.ids[0]

    def init_value(self, v: ip.Vertex[float, float]) -> float:
        return math.inf

    def init_message(self, v: ip.Vertex[float, float]) -> float:
        return 0.0 if v.id == self.source else math.inf

    def combine(self, a: float, b: float) -> float:
        return min(a, b)

    def update(self, v: ip.Vertex[float, float], message: float) -> float:
        return min(v.value, message)

    def generate(self, v: ip.Vertex[float, float], message: float, edge: ip.Edge) -> float:
        return v.value + 1


if __name__ == "__main__":
    ip.main(BreadthFirst)
