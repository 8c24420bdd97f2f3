from numpy import ndarray

from ipregel._core import Machine

def traverse(m: Machine, level_chunk: int, seeds: ndarray, value_size: int, weight: float) -> int:
    """Spread from seeds of equal value, given any one weight of the graph. Returns the number of levels."""
