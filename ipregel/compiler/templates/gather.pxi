# Pulling: a receiver combines its neighbours' outboxes, and needs no lock.

cdef inline Message pulled(Context* c, const Side* side, int64_t arc, int64_t receiver) noexcept nogil:
    cdef Edge edge = edge_at(&side.backward, arc, receiver, not side.against)
    return offer(c, edge.far_end, (<const Sent*>c.run.outbox)[edge.far_end], edge)


cdef inline void receive(Context* c, Vertex* v, Message message) noexcept nogil:
    v.message = user_combine(c, v.message, message) if v.has_message else message
    v.has_message = True


cdef inline void gather_all(Context* c, const Side* side, Vertex* v) noexcept nogil:
    cdef int64_t arc = row_start(&side.backward, v.index), end = row_end(&side.backward, v.index)
    cdef Message total, second, third, fourth
    if arc == end:
        return
    total = pulled(c, side, arc, v.index)
    arc += 1
    if end - arc >= 7:  # four chains, so that no `combine` waits for the one before it
        second = pulled(c, side, arc, v.index)
        third = pulled(c, side, arc + 1, v.index)
        fourth = pulled(c, side, arc + 2, v.index)
        arc += 3
        while arc + 4 <= end:
            total = user_combine(c, total, pulled(c, side, arc, v.index))
            second = user_combine(c, second, pulled(c, side, arc + 1, v.index))
            third = user_combine(c, third, pulled(c, side, arc + 2, v.index))
            fourth = user_combine(c, fourth, pulled(c, side, arc + 3, v.index))
            arc += 4
        total = user_combine(c, user_combine(c, total, second), user_combine(c, third, fourth))
    while arc < end:
        total = user_combine(c, total, pulled(c, side, arc, v.index))
        arc += 1
    receive(c, v, total)


cdef inline void gather_side(Context* c, const Side* side, Vertex* v) noexcept nogil:
    cdef int64_t arc
    if c.run.all_sent:
        gather_all(c, side, v)
        return
    for arc in range(row_start(&side.backward, v.index), row_end(&side.backward, v.index)):
        if c.run.sent[neighbour(&side.backward, arc)]:
            receive(c, v, pulled(c, side, arc, v.index))


cdef inline void gather(Context* c, Vertex* v) noexcept nogil:
    gather_side(c, &c.run.sides[0], v)
    if BOTH_WAYS and c.run.side_count == 2:
        gather_side(c, &c.run.sides[1], v)
