"""The order in which a sequential search would have settled the nodes, given the arcs of their shortest paths.

Its queue is ordered by distance, and then by arrival. So a node takes the next free place among those of its distance
when the first of its parents is settled.
"""

import numpy as np

from libc.stdint cimport int64_t, uint8_t


def search_order(
    int64_t source,
    const int64_t[::1] offsets,
    const int64_t[::1] targets,
    const uint8_t[::1] integers,
    const int64_t[::1] firsts,
    int64_t count,
):
    order_array, whole_array = np.full(count, -1, np.int64), np.zeros(firsts.shape[0], np.uint8)
    cdef int64_t[::1] order = order_array, taken = np.zeros(count, np.int64)
    cdef uint8_t[::1] whole = whole_array, seen = np.zeros(firsts.shape[0], np.uint8)
    cdef int64_t place = 0, arc, parent, node
    order[0], taken[0], seen[source], whole[source] = source, 1, True, True
    with nogil:
        while place < count and order[place] >= 0:
            parent = order[place]
            for arc in range(offsets[parent], offsets[parent + 1]):
                node = targets[arc]
                if not seen[node]:
                    seen[node], whole[node] = True, whole[parent] and integers[arc]
                    order[firsts[node] + taken[firsts[node]]] = node
                    taken[firsts[node]] += 1
            place += 1
    return order_array[:place], whole_array.view(bool)
