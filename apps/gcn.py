#!/usr/bin/env python3
"""A graph convolutional network's forward pass."""

from typing import Any

import numpy as np
from ipregel.apps.network import Network, relu

import ipregel as ip


class GCN(Network):
    """Per layer h(v) = ReLU((Σ h(u))·W)."""

    def update(self, v: ip.Vertex[Any, Any], message: np.ndarray) -> np.ndarray:
        return relu(message @ self._w[v.superstep])


if __name__ == "__main__":
    ip.main(GCN)
