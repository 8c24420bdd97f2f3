from numpy import ndarray

def search_order(
    source: int, offsets: ndarray, targets: ndarray, integers: ndarray, firsts: ndarray, count: int
) -> tuple[ndarray, ndarray]:
    """The `count` reached nodes in order, and for each node whether only integers lie on its path.

    `firsts` has, for each node, the first place of those at its distance. All zeros give a breadth-first order.
    """
