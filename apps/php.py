#!/usr/bin/env python3
"""Penalised hitting probability."""

import math

import ipregel as ip

DECAY = 0.8


class HittingProbability(ip.Kernel[float, float]):
    """1 at the source, by default the smallest id; elsewhere 0.8 times what the in-neighbours pass on by weight."""

    source: ip.VertexId | None = None
    tolerance: float = 1e-6

    def setup(self, graph: ip.Graph) -> None:
        least, greatest = graph.weight_range or (1, 1)
        if least < 0 or greatest == math.inf:
            raise ip.Error(
                f"a probability cannot follow a negative or infinite weight: {least if least < 0 else greatest:g}"
            )
        if self.source is None and graph.vertex_count:
            self.source = graph.ids[0]

    def init_value(self, v: ip.Vertex[float, float]) -> float:
        return 0.0

    def init_message(self, v: ip.Vertex[float, float]) -> float:
        return 1.0 if v.id == self.source else 0.0

    def combine(self, a: float, b: float) -> float:
        return a + b

    def update(self, v: ip.Vertex[float, float], message: float) -> float:
        return v.value + message

    def generate(self, v: ip.Vertex[float, float], message: float, edge: ip.Edge) -> float:
        # Sending nothing to the source pins it at 1, and keeps the kernel linear.
        if edge.target == self.source or v.out_weight == 0:
            return 0.0
        return DECAY * message * edge.weight / v.out_weight


if __name__ == "__main__":
    ip.main(HittingProbability)
