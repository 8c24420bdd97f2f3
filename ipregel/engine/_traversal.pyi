from numpy import ndarray

from ipregel._core import Machine
from ipregel._history import History

def traverse(
    m: Machine, level_chunk: int, seeds: ndarray, value_size: int, weight: float, history: History | None = None
) -> int:
    """Spread from seeds of equal value, given any one weight of the graph. Returns the number of levels."""
