"""Sampled union-find, for a kernel that passes its value on unchanged along edges that go both ways.

Linking each vertex to its first neighbours already forms the largest component, or most of it. The vertices in it
can then skip their other arcs, since any that leaves it is seen from its other end.
"""

import numpy as np

from ipregel._core cimport *

ctypedef fused index_t:
    uint32_t
    uint64_t

cdef enum:
    SAMPLED_ARCS = 2
    SAMPLED_VERTICES = 1024
    AHEAD = 16

cdef enum Phase:
    RESET, LINK_FIRST, LINK_REST, LINK_ONCE, COMPRESS


cdef inline index_t root_of(index_t* parents, index_t v) noexcept nogil:
    """Halves the path on the way. A parent only ever moves up its own tree, so a lost write does no harm."""
    cdef index_t parent, above
    ip_load(parents + v, &parent, sizeof(index_t))
    while True:
        ip_load(parents + parent, &above, sizeof(index_t))
        if above == parent:
            return parent
        parents[v] = above
        v = above
        ip_load(parents + v, &parent, sizeof(index_t))


cdef inline index_t link(index_t* parents, index_t a, index_t b, bint alone) noexcept nogil:
    """The root with the higher index goes under the other, so no cycle can form. Returns a vertex high in the tree."""
    cdef index_t low, high
    while True:
        a, b = root_of(parents, a), root_of(parents, b)
        low, high = min(a, b), max(a, b)
        if alone:
            parents[high] = low
        if alone or low == high or ip_swap(parents + high, &high, &low, sizeof(index_t)):
            return low


cdef inline void run_phase(const Run* run, index_t* parents, Phase phase, int64_t begin, int64_t end) noexcept nogil:
    cdef Rows rows = run.sides[0].forward
    cdef const index_t* neighbours = <const index_t*>rows.neighbours
    cdef int64_t v, arc, start
    cdef index_t top, largest = run.rounds
    cdef int k
    if phase == RESET:
        for v in range(begin, end):
            parents[v] = v
    elif phase == COMPRESS:
        for v in range(begin, end):
            top = parents[v]
            while parents[top] != top:
                top = parents[top]
            parents[v] = top
    elif phase == LINK_FIRST:
        for v in range(begin, end):
            if v + AHEAD < end:
                ip_prefetch(neighbours + row_start(&rows, v + AHEAD))
            top, start = v, row_start(&rows, v)
            for arc in range(start, min(start + SAMPLED_ARCS, row_end(&rows, v))):
                top = link(parents, top, neighbours[arc], False)
    elif phase == LINK_REST:
        for v in range(begin, end):
            for k in range(run.side_count if parents[v] != largest else 0):
                rows = run.sides[k].forward
                for arc in range(row_start(&rows, v) + (SAMPLED_ARCS if k == 0 else 0), row_end(&rows, v)):
                    link(parents, <index_t>v, (<const index_t*>rows.neighbours)[arc], False)
    else:
        for v in range(begin, end):
            top = v
            for arc in range(row_start(&rows, v), row_end(&rows, v)):
                if run.side_count == 1 and <int64_t>neighbours[arc] >= v:  # its reverse will do; rows are sorted
                    break
                top = link(parents, top, neighbours[arc], False)


cdef void narrow(const Run* run, Worker* worker, const int64_t* phase, int64_t begin, int64_t end) noexcept nogil:
    run_phase(run, <uint32_t*>run.labels, <Phase>phase[0], begin, end)


cdef void wide(const Run* run, Worker* worker, const int64_t* phase, int64_t begin, int64_t end) noexcept nogil:
    run_phase(run, <uint64_t*>run.labels, <Phase>phase[0], begin, end)


cdef int run_all(Machine m, int64_t phase) except -1:
    with nogil:
        m.work(wide if m.wide else narrow, &phase, m.run.ids.count, m.run.ids.count + m.arcs >= SHARED_WORK)
        m.stopped()
    return 0


def find_roots(Machine m):
    cdef int64_t count = m.run.ids.count
    roots = np.empty(count, np.uint64 if m.wide else np.uint32)
    m.attach(labels=roots)
    run_all(m, RESET)
    if m.arcs <= 3 * SAMPLED_ARCS * count:  # so few arcs that a sample would be most of them
        run_all(m, LINK_ONCE)
    else:
        run_all(m, LINK_FIRST)
        run_all(m, COMPRESS)
        sample, sizes = np.unique(roots[:: count // SAMPLED_VERTICES + 1], return_counts=True)
        m.run.rounds = sample[sizes.argmax()]
        run_all(m, LINK_REST)
    run_all(m, COMPRESS)
