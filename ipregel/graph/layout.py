"""Where each vertex lies in memory. Graph algorithms wait on cache misses, so this matters more than their loops.

With skewed degrees most arcs lead to a few hubs, which then belong side by side. Other graphs get a breadth-first
order where their ids scatter neighbours and it does not. Where the ids already keep neighbours close and degrees are
small, clusters are sorted by degree: the length of each loop over a row can then be predicted.
"""

import numpy as np

from ipregel.graph import _clusters, _numbering
from ipregel.graph.rows import Rows

DEGREE_CAP = 1 << 16
HUB_FACTOR = 4  # a hub has this many times the mean degree
HUB_SHARE = 0.15  # degrees are skewed where hubs hold this share of the arcs
NEAR = 1 << 15  # vertices this close have their values in the cache together
SMALL_DEGREE = 8
SAMPLE = 1 << 12


def degree_order(degrees: np.ndarray, index_type: np.dtype) -> np.ndarray | None:
    """The vertices by falling degree, equals in their own order; None unless the degrees are skewed."""
    arcs = int(degrees.sum(dtype=np.uint64))
    if arcs == 0:
        return None
    counts = np.zeros(min(int(degrees.max()), DEGREE_CAP) + 1, np.int64)
    _numbering.count_degrees(degrees, counts)
    hub = HUB_FACTOR * arcs // (len(degrees) - int(counts[0]))
    if degrees.sum(dtype=np.uint64, where=degrees > hub) < HUB_SHARE * arcs:
        return None
    order = np.empty(len(degrees), index_type)
    _numbering.place_by_degree(degrees, len(degrees) - np.cumsum(counts), order)
    capped = order[: counts[-1]]
    capped[:] = capped[np.argsort(~degrees[capped], kind="stable")]
    return order


def locality_order(rows: Rows) -> np.ndarray | None:
    """An order for a graph without hubs, if one would help."""
    count, arcs = len(rows.offsets) - 1, len(rows.neighbours)
    if count < 4 * NEAR or arcs < SAMPLE:
        return None
    sample = np.linspace(0, arcs - 1, SAMPLE).astype(rows.offsets.dtype)
    ends = np.stack([np.searchsorted(rows.offsets, sample, "right") - 1, rows.neighbours[sample].astype(np.int64)])
    if (before := _far_share(ends)) < 0.3:
        return _cluster_order(rows) if arcs <= SMALL_DEGREE * count else None
    order, seen = np.empty(count, rows.neighbours.dtype), np.zeros(count, np.uint8)
    root = head = tail = 0
    while head < count:
        root, head, tail = _numbering.sweep(rows.offsets, rows.neighbours, seen, order, root, head, tail, 4 * NEAR)
        if tail - head > 4 * NEAR:  # so wide a front puts neighbours far apart again
            return None
    return order if _far_share(inverse_of(order)[ends].astype(np.int64)) < before / 2 else None


def _cluster_order(rows: Rows) -> np.ndarray:
    count = len(rows.offsets) - 1
    order, seen = np.empty(count, rows.neighbours.dtype), np.zeros(count, np.uint8)
    root = placed = 0
    while placed < count:
        root, placed = _clusters.grow(rows.offsets, rows.neighbours, seen, order, root, placed, placed + 32 * NEAR)
    return order


def inverse_of(order: np.ndarray) -> np.ndarray:
    inverse = np.empty_like(order)
    _numbering.invert(order, inverse)
    return inverse


def _far_share(ends: np.ndarray) -> float:
    return float(np.mean(np.abs(ends[0] - ends[1]) > NEAR))
