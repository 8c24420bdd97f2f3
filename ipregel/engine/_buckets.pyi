from numpy import ndarray

from ipregel._core import Machine
from ipregel._history import History

def settle(m: Machine, relax: int, seeds: ndarray, keys: ndarray, width: float, history: History | None = None) -> int:
    """Relax from the seeds until nothing improves. Returns the number of rounds between barriers."""
