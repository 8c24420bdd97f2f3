"""`ip.Incremental`."""

from typing import Any

import numpy as np

from ipregel.graph.updates import Updates
from ipregel.incremental.changes import Group


class Incremental:
    def _apply_group(
        self,
        updates: Updates,
        bounds: np.ndarray,
        *,
        simple: bool = False,
        valid_only: bool = False,
        partial: bool = True,
    ) -> Group:
        """Apply `updates[bounds[k] : bounds[k + 1]]` as the k-th transaction. `bounds` ascends from 0.

        Under `simple`, adding an edge that exists is invalid. Under `valid_only`, each transaction runs on until it has
        as many valid operations as its bounds span. One that the updates do not fill is left for a later call, unless
        `partial`. The group also ends early when its results grow large, so go on from the `bounds[-1]` returned.
        """
        raise NotImplementedError

    def _save(self, path: Any, metadata: Any) -> None:
        """`save`, with anything that JSON holds. After `load` it is the attribute `_metadata`."""
        raise NotImplementedError
