from numpy import ndarray

from ipregel._core import Machine

# offsets, neighbours, weights, and the code of the weights' type
_Rows = tuple[ndarray, ndarray | None, ndarray | None, int] | None

class Lane:
    def __init__(self, machine: Machine, leader: Machine) -> None: ...
    def follow(self, turn: ndarray, superstep: int, all_sent: bool) -> None:
        """Take over the leader's arrays, with `turn` as the labels."""
    def aim(self, outgoing: _Rows, incoming: _Rows, shift: int, for_loops: bool) -> None:
        """Row 0 stands at position `shift`. The rows serve the program's own loops, or else its messages."""
    def use(self, threads: int) -> None: ...
    def halt(self) -> None:
        """Make compiled code return soon. Any thread may call this."""
    def scan(self, function: int, begin: int, end: int, offsets: ndarray | None) -> tuple[int, int, int, int]:
        """Call a chunk function on a range, balanced by its rows' offsets. Returns the tally's four counts."""
    def visit(self, function: int, listed: ndarray, shared: bool) -> int:
        """Call a chunk function on a list that is not empty. Returns the vertices woken."""
    def merge_slots(self, merge: int, totals: ndarray) -> None:
        """Add what the chunks of the last call contributed."""

def merge_totals(merge: int, totals: ndarray, parts: ndarray) -> None: ...
