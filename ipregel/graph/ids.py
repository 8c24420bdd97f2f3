"""The user's ids, and where each vertex lies in the engine's arrays.

A vertex has four names:

- its *id*, as the user wrote it;
- its *rank* among the ids in ascending order, which is the order of results;
- its *code*, the int64 that compiled code sees as `v.id`: the id itself where all ids fit that type, else the rank;
- its *index* in the adjacency and in the engine's arrays, chosen for locality.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class IdMap:
    count: int
    first: int = 0  # the code of rank 0, where codes have no gaps
    codes: np.ndarray | None = None  # int64 by rank; None where the code is `first + rank`
    names: np.ndarray | None = None  # by rank, the ids that no int64 holds (text, large uint64); the code is the rank
    rank_of: np.ndarray | None = None  # by index, in the neighbours' dtype; None where index and rank agree
    index_of: np.ndarray | None = None  # its inverse

    def ascending(self) -> np.ndarray:
        """Every id, by rank. Read-only."""
        raise NotImplementedError

    def ranks(self, ids: object) -> np.ndarray:
        """The int64 rank of each of a sequence of ids, or -1 for one that is not in the graph. Never raises."""
        raise NotImplementedError

    def parse(self, text: str) -> int | str:
        """The id that the user means by this text, such as the value of `--source`. It need not be in the graph."""
        raise NotImplementedError
