from collections.abc import Callable

import numpy as np

class Items:
    def __init__(self, joints: list[str], columns: list[np.ndarray | list[str]], count: int) -> None: ...

def print_changes(
    transaction: int,
    ids: Items,
    values: Items,
    offsets: np.ndarray,
    removed: Items,
    removed_offsets: np.ndarray,
    write: Callable[[bytes], None],
) -> None: ...
