from typing import Any

from numpy import ndarray

from ipregel.incremental._policy import Policy
from ipregel.incremental.policy import Harness

class LocalPolicy(Policy):
    sums: dict[str, Any]  # a copy of `Sums`, in local.pxi
    backup: list[tuple[ndarray, ndarray]] | None  # arrays, and what a rollback copies into them before the journal
    @property
    def allowance(self) -> float: ...
    @property
    def unsound(self) -> bool:
        """Whether compiled code has met something that the proofs do not allow."""
    def __init__(self, harness: Harness, counts_vertices: bool) -> None: ...
    def share(self, **arrays: ndarray | None) -> None:
        """Point the members of `Local` that have these names at arrays, and the run's `labels` at it."""
    def configure(
        self,
        tolerance: float = 0,
        precision: float = 0,
        relative: bool = False,
        same_along: bool = False,
        stand_in: int = 0,
    ) -> None: ...
    def call(self, name: str) -> None:
        """Call a chunk function once, on this thread."""
    def finish(self) -> None:
        """Call `follow_chunk` until it has finished."""
