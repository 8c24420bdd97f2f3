#!/usr/bin/env python3
"""GraphSAGE's forward pass, with max pooling."""

from typing import Any

import numpy as np
from ipregel.apps.network import Network, relu

import ipregel as ip


class GraphSAGE(Network):
    """Per layer h(v) = ReLU([h(v), max over u of ReLU(h(u)·P)]·W)."""

    _letter = "P"

    def _shapes(self, inputs: int, middle: int, outputs: int) -> tuple[tuple[int, int], tuple[int, int]]:
        return (inputs + middle, outputs), (inputs, middle)

    def _padded_w(self, matrix: np.ndarray, inputs: int) -> np.ndarray:
        return np.concatenate([self._padded(matrix[:inputs]), self._padded(matrix[inputs:])])

    def generate(self, v: ip.Vertex[Any, Any], message: np.ndarray, edge: ip.Edge) -> np.ndarray:
        return relu(v.value @ self._second[v.superstep])

    def combine(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.maximum(a, b)

    def update(self, v: ip.Vertex[Any, Any], message: np.ndarray) -> np.ndarray:
        return relu(np.concatenate([v.value, message]) @ self._w[v.superstep])


if __name__ == "__main__":
    ip.main(GraphSAGE)
