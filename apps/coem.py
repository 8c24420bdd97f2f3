#!/usr/bin/env python3
"""Co-training expectation maximisation."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import ipregel as ip


class Mean(NamedTuple):
    total: float
    weight: float


def members(path: Path | None, graph: ip.Graph) -> ip.PerVertex[bool]:
    """True for the ids that a file lists."""
    return ip.PerVertex(np.unique(ip.read_vertex_table(path, graph)[0]) if path else [], True, False)


class CoEM(ip.Kernel[float, Mean]):
    """1 at the seeds, and elsewhere the weighted mean over the in-neighbours on the other side."""

    seeds: Path | None = None
    partitions: Path | None = None  # the ids of one side
    rounds: int = 10

    _is_seed: ip.PerVertex[bool]
    _side: ip.PerVertex[bool]

    def setup(self, graph: ip.Graph) -> None:
        if self.seeds is None or self.partitions is None:
            raise ip.Error("CoEM needs its files of seeds and partitions (--seeds, --partitions)")
        self._is_seed, self._side = members(self.seeds, graph), members(self.partitions, graph)

    def init_value(self, v: ip.Vertex[float, Mean]) -> float:
        return 1.0 if self._is_seed[v.id] else 0.0

    def generate(self, v: ip.Vertex[float, Mean], message: Mean, edge: ip.Edge) -> Mean:
        if self._side[edge.source] == self._side[edge.target]:
            return Mean(0.0, 0.0)
        return Mean(edge.weight * v.value, edge.weight)

    def combine(self, a: Mean, b: Mean) -> Mean:
        return Mean(a.total + b.total, a.weight + b.weight)

    def update(self, v: ip.Vertex[float, Mean], message: Mean) -> float:
        if self._is_seed[v.id]:
            return 1.0
        return message.total / message.weight if message.weight != 0 else 0.0


if __name__ == "__main__":
    ip.main(CoEM)
