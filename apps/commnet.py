#!/usr/bin/env python3
"""CommNet's forward pass."""

from typing import Any

import numpy as np
from ipregel.apps.network import Network, relu

import ipregel as ip


class CommNet(Network):
    """Per layer h(v) = ReLU(h(v)·W + (Σ h(u))·U)."""

    _letter = "U"

    def update(self, v: ip.Vertex[Any, Any], message: np.ndarray) -> np.ndarray:
        return relu(v.value @ self._w[v.superstep] + message @ self._second[v.superstep])


if __name__ == "__main__":
    ip.main(CommNet)
