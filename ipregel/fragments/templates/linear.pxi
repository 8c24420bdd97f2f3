# A linear kernel passes residuals on within a fragment. `next_inbox` holds them, as it does on a whole graph.

cdef void weigh_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Adds the factors of each row's arcs to its vertex's residual."""
    cdef const Turn* turn = begin_turn(run, worker)
    cdef Context c
    cdef Vertex v
    cdef int64_t position
    cdef int k
    enter(&c, run, worker)
    for position in range(begin, end):
        visit(&c, &v, turn_to(&c, run, turn, position, True))
        v.message = 1
        for k in range(c.run.side_count):
            add_residual(&c, v.index, factor(&c, &c.run.sides[k], &v), False)


cdef void begin_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef Context c
    cdef Vertex v
    cdef int64_t index
    enter(&c, run, worker)
    for index in range(begin, end):
        visit(&c, &v, index)
        (<Value*>c.run.values)[index] = v.value = user_init_value(&c, &v)
        (<Message*>c.run.next_inbox)[index] = user_init_message(&c, &v)


cdef void drain_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Each listed row passes on its vertex's residual, or if there is an `extra`, the amount that is listed there."""
    cdef const Turn* turn = begin_turn(run, worker)
    cdef Context c
    cdef Vertex v
    cdef Edge edge
    cdef const Side* side
    cdef int64_t position, arc
    cdef int k
    enter(&c, run, worker)
    for position in range(begin, end):
        visit(&c, &v, turn_to(&c, run, turn, listed[position], True))
        if turn.extra:
            v.message = (<const Message*>turn.extra)[position]
        else:
            v.message = add_residual(&c, v.index, 0, True)
            (<Value*>c.run.values)[v.index] += v.message
        for k in range(c.run.side_count):
            side = &c.run.sides[k]
            for arc in range(row_start(&side.forward, v.index), row_end(&side.forward, v.index)):
                edge = edge_at(&side.forward, arc, v.index, side.against)
                add_residual(&c, edge.far_end, user_generate(&c, &v, v.message, edge), False)
