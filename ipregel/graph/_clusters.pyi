from numpy import ndarray

def grow(
    offsets: ndarray, neighbours: ndarray, seen: ndarray, order: ndarray, root: int, placed: int, limit: int
) -> tuple[int, int]:
    """Add clusters to `order` until `limit` vertices are placed. Returns `root` and `placed`, to go on with."""
