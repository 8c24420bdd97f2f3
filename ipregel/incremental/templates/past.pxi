# Lets the user's functions see a touched vertex as it was before the batch.

ctypedef struct Past:
    uint64_t zero, out_degree, in_degree
    double out_weight


cdef inline void look_back(Context* then, Context* now, Past* past, const Touched* vertex) noexcept nogil:
    """Makes `then` a context in which this vertex, and no other, has degrees: its old ones. It has no edges to read.

    Each array is pointed at `past`, so far before it that the vertex's index lands there.
    """
    then[0] = now[0]
    past.zero, past.out_degree, past.in_degree = 0, vertex.out_degree, vertex.in_degree
    past.out_weight = vertex.out_weight
    then.run.outgoing.wide_offsets = then.run.incoming.wide_offsets = True
    then.run.outgoing.starts = then.run.incoming.starts = <const void*>(<size_t>&past.zero - 8 * vertex.index)
    then.run.outgoing.ends = <const void*>(<size_t>&past.out_degree - 8 * vertex.index)
    then.run.incoming.ends = <const void*>(<size_t>&past.in_degree - 8 * vertex.index)
    then.run.out_weights = <const double*>(<size_t>&past.out_weight - 8 * vertex.index)


cdef inline bint degrees_changed(Context* c, const Touched* vertex) noexcept nogil:
    """In any way that the program can see."""
    if READS_OUT_DEGREE and vertex.out_degree != degree(&c.run.outgoing, vertex.index):
        return True
    if READS_IN_DEGREE and vertex.in_degree != degree(&c.run.incoming, vertex.index):
        return True
    return READS_OUT_WEIGHT and vertex.out_weight != out_weight(c, vertex.index)


cdef inline const Touched* touched_at(const Delta* delta, int64_t index) noexcept nogil:
    """Or NULL, if the batch left this vertex alone."""
    cdef int64_t low = 0, high = delta.touched_count, middle
    while low < high:
        middle = (low + high) // 2
        if delta.touched[middle].index < index:
            low = middle + 1
        else:
            high = middle
    return delta.touched + low if low < delta.touched_count and delta.touched[low].index == index else NULL


cdef inline int64_t sender_of(const Arcs* arcs, int64_t k, const Side* side) noexcept nogil:
    return neighbour(&arcs.targets if side.against else &arcs.sources, k)


cdef inline Edge changed_edge(const Arcs* arcs, int64_t k, const Side* side) noexcept nogil:
    """As its sender on this side sees it."""
    return edge_at(&arcs.sources if side.against else &arcs.targets, k, sender_of(arcs, k, side), side.against)
