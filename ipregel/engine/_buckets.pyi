from numpy import ndarray

from ipregel._core import Machine

def settle(m: Machine, relax: int, seeds: ndarray, keys: ndarray, width: float) -> int:
    """Relax from the seeds until nothing improves. Returns the number of rounds between barriers."""
