from collections.abc import Mapping, Sequence
from typing import Self

from numpy import ndarray

from ipregel._history import History
from ipregel.graph.ids import IdMap

# starts, ends, neighbours, weights, and the weights' position in WEIGHT_TYPES from 1, or 0 for none
_Rows = tuple[ndarray, ndarray, ndarray | None, ndarray | None, int] | None

class Machine:
    threads: int
    arcs: int
    def __init__(self, threads: int, slot_size: int) -> None:
        """Each chunk gets `slot_size` bytes for its totals."""
    def __enter__(self) -> Self: ...
    def __exit__(self, *exception: object) -> None: ...
    def set_graph(
        self, ids: IdMap, outgoing: _Rows, incoming: _Rows, against: Sequence[bool], arcs: int, wide: bool
    ) -> None:
        """`against` says for each side whether its messages go against the edges."""
    def attach(self, **arrays: ndarray | None) -> None:
        """Point the members of `Run` that have these names at arrays, and keep those alive."""
    def configure(self, rounds: int = 0, threshold: float = 0, pulling: bool = False) -> None: ...
    def attach_mutexes(self) -> None: ...
    def attach_out_weights(self) -> None: ...
    def scan(self, function: int, argument: int = -1) -> float:
        """Call a chunk function on the edge-balanced chunks. Returns the sum of the tallied amounts."""
    def span(self, function: int) -> None:
        """Call a chunk function on even ranges of the vertices."""
    def visit(self, function: int, listed: ndarray, work: int) -> tuple[int, int]:
        """Call a chunk function on a list that is not empty. Returns the vertices woken and the arcs tallied."""
    def probe(self, function: int, vertex: int, amount: float) -> bytes:
        """Call a chunk function on one vertex, with that amount in its tally. Returns its slot."""
    def chunk_results(self) -> tuple[ndarray, bytes]:
        """The bounds of the edge-balanced chunks, and the slots that the last `scan` filled."""
    def fault(self) -> tuple[int, int, list[int]] | None:
        """The vertex index, site and details of a fault. Raises KeyboardInterrupt if that is what ended the run."""

class Supersteps:
    count: int
    pulled: int
    listed: int
    finished: bool
    active_vertices: int
    def __init__(
        self,
        m: Machine,
        entries: Mapping[str, int],
        totals_size: int,
        pulls: bool,
        always_listed: bool,
        history: History | None = None,
    ) -> None: ...
    def admit(self, senders: ndarray, arcs: int, count: int) -> None: ...
    def advance(self, limit: int) -> None:
        """Run until `count` reaches the limit, the run has finished, or there is a fault."""
