#!/usr/bin/env python3
"""Weakly connected components."""

import ipregel as ip
from ipregel import VertexId


class ConnectedComponents(ip.Kernel[VertexId, VertexId]):
    """The smallest id in each vertex's weakly connected component."""

    direction = "both"

    def init_value(self, v: ip.Vertex[VertexId, VertexId]) -> VertexId:
        return v.id

    def init_message(self, v: ip.Vertex[VertexId, VertexId]) -> VertexId:
        return v.id

    def combine(self, a: VertexId, b: VertexId) -> VertexId:
        return min(a, b)

    def update(self, v: ip.Vertex[VertexId, VertexId], message: VertexId) -> VertexId:
        return min(v.value, message)

    def generate(self, v: ip.Vertex[VertexId, VertexId], message: VertexId, edge: ip.Edge) -> VertexId:
        return v.value


if __name__ == "__main__":
    ip.main(ConnectedComponents)
