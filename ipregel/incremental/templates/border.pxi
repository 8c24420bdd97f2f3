# What MP and MF know of border copies, where the graph is spread ACROSS ranks. See spread/piece.py.

ctypedef struct Degrees:
    int64_t out_degree, in_degree
    double out_weight


cdef inline bint is_copy(const Local* s, int64_t index) noexcept nogil:
    return ACROSS and s.owners[index] != s.rank


cdef inline void announce(Context* c, Local* s, int64_t index) noexcept nogil:
    if ACROSS and not is_copy(s, index):
        append_index(&s.outbox, &c.worker.fault, index)


cdef inline void with_true_degrees(Context* told, Context* c, Past* past, int64_t index) noexcept nogil:
    cdef const Degrees* known = <const Degrees*>(<Local*>c.run.labels).degrees + index
    cdef Touched vertex
    vertex.index, vertex.out_degree, vertex.in_degree = index, known.out_degree, known.in_degree
    vertex.out_weight = known.out_weight
    look_back(told, c, past, &vertex)
