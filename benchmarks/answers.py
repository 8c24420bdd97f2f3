"""The right answers, by way of SciPy, and the comparison with them."""

import numpy as np
from scipy.sparse import csgraph, csr_array

ROUNDS = 10
DAMPING = 0.85


class WrongAnswer(Exception):
    pass


def solve(algorithm: str, matrix: csr_array, source: int | None) -> np.ndarray:
    """`pagerank-drop` loses the rank of vertices without edges, as the GAP suite, iPregel and NetworKit do."""
    if algorithm.startswith("pagerank"):
        return pagerank(matrix, keep_sinks=algorithm == "pagerank")
    if algorithm == "cc":
        return least_members(components(matrix))
    if algorithm == "bfs":
        return depths(csgraph.breadth_first_order(matrix, source)[1], source)
    return csgraph.dijkstra(matrix, indices=source)


def pagerank(symmetric: csr_array, keep_sinks: bool = True) -> np.ndarray:
    count, degrees = symmetric.shape[0], np.diff(symmetric.indptr)
    ranks, sinks, shares = np.full(count, 1 / count), (degrees == 0) & keep_sinks, 1 / np.maximum(degrees, 1)
    for _ in range(ROUNDS):
        ranks = (1 - DAMPING) / count + DAMPING * (symmetric @ (ranks * shares) + ranks[sinks].sum() / count)
    return ranks


def components(symmetric: csr_array) -> np.ndarray:
    """In a symmetric graph the strong components are the weak ones, and SciPy finds those without a transpose."""
    return csgraph.connected_components(symmetric, connection="strong")[1]


def least_members(labels: np.ndarray) -> np.ndarray:
    least = np.full(labels.max() + 1, len(labels))
    np.minimum.at(least, labels, np.arange(len(labels)))
    return least[labels]


def depths(parents: np.ndarray, source: int | None) -> np.ndarray:
    """Hops in a tree, by doubling the jump to an ancestor. A vertex outside it has a negative parent."""
    hops = (parents >= 0).astype(np.float32)
    ancestors = np.where(parents >= 0, parents, source or 0)
    while (ancestors != source).any():
        hops, ancestors = hops + hops[ancestors], ancestors[ancestors]
    hops[parents < 0] = np.inf
    hops[source] = 0
    return hops


def check(found: object, expected: object, what: str, tolerance: float = 0.0) -> None:
    found, expected = np.asarray(found), np.asarray(expected)
    if found.shape != expected.shape or not (
        np.allclose(found, expected, tolerance, 0) if tolerance else np.array_equal(found, expected)
    ):
        raise WrongAnswer(f"{what}: found {found}, expected {expected}")
