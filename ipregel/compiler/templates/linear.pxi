# For accumulating deltas in place, where `combine` and `update` add and `generate` is linear in the message.
# `values` holds all that a vertex has taken in and passed on, and `next_inbox` the residual that it has not.

cdef inline double factor(Context* c, const Side* side, Vertex* v) noexcept nogil:
    cdef int64_t arc, start = row_start(&side.forward, v.index), end = row_end(&side.forward, v.index)
    cdef double total = 0
    for arc in range(start, end):
        total += fabs(user_generate(c, v, 1, edge_at(&side.forward, arc, v.index, side.against)))
        if not READS_EDGE:
            return total * (end - start)
    return total


cdef void factor_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Sets each residual to the first message, and leaves the largest sum of a vertex's factors as the totals."""
    cdef Context c
    cdef Vertex v
    cdef int64_t index
    cdef double total, largest = 0
    cdef int k
    enter(&c, run, worker)
    for index in range(begin, end):
        visit(&c, &v, index)
        (<Value*>c.run.held)[index] = v.value = user_init_value(&c, &v)
        (<Message*>c.run.next_inbox)[index] = user_init_message(&c, &v)
        v.message = 1
        total = 0
        for k in range(c.run.side_count):
            total += factor(&c, &c.run.sides[k], &v)
        if not total <= largest:
            largest = INFINITY if isnan(total) else total
    (<double*>worker.totals)[0] = largest


cdef inline Message add_residual(Context* c, int64_t index, Message amount, bint take) noexcept nogil:
    """Adds to a residual and returns the sum, or takes it all."""
    cdef Message* slot = <Message*>c.run.next_inbox + index
    cdef Message seen, wanted
    ip_load(slot, &seen, sizeof(Message))
    while True:
        wanted = 0 if take else seen + amount
        if c.worker.alone:
            slot[0] = wanted
        elif not ip_swap(slot, &seen, &wanted, sizeof(Message)):
            continue
        return seen if take else wanted


cdef void spread_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Each listed vertex passes its residual on, and wakes those whose own grows past the threshold."""
    cdef Context c
    cdef Vertex v
    cdef Edge edge
    cdef const Side* side
    cdef uint8_t* queued = run.next_mail
    cdef int64_t position, arc
    cdef int k
    enter(&c, run, worker)
    for position in range(begin, end):
        visit(&c, &v, listed[position])
        v.message = add_residual(&c, v.index, 0, True)
        (<Value*>c.run.values)[v.index] += v.message
        for k in range(c.run.side_count):
            side = &c.run.sides[k]
            worker.tally.arcs += degree(&side.forward, v.index)
            for arc in range(row_start(&side.forward, v.index), row_end(&side.forward, v.index)):
                edge = edge_at(&side.forward, arc, v.index, side.against)
                if fabs(add_residual(&c, edge.far_end, user_generate(&c, &v, v.message, edge), False)) > c.run.threshold:
                    if not ip_peek(queued + edge.far_end) and not ip_exchange(queued + edge.far_end, IP_FULL):
                        wake(&c.run, worker, edge.far_end)


cdef void sweep_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Each vertex takes in what its neighbours have passed on so far. Tallies the change.

    Another thread may read an outbox as it is written. It sees the old number or the new, and either is right.
    """
    cdef Context c
    cdef Vertex v
    cdef Value* taken = <Value*>run.values
    cdef Message first
    cdef int64_t index
    cdef double change = 0
    enter(&c, run, worker)
    read_ahead(&c, end)
    for index in range(begin, end):
        visit(&c, &v, index)
        if c.run.pulling:
            v.value = (<const Value*>c.run.held)[index]
            first = user_init_message(&c, &v)
            gather(&c, &v)
            change += fabs(first + v.message - taken[index])
            taken[index] = first + v.message
        v.message = taken[index]
        post(&c, &v)
        (<Sent*>c.run.outbox)[index] = v.outbox
    worker.tally.amount = change


cdef void even_sweep_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """The same, where the parameters make `generate` ignore the edge. The outboxes hold its results, as doubles."""
    cdef Context c
    cdef Vertex v
    cdef Value* taken = <Value*>run.values
    cdef const Side* side = &c.run.sides[0]
    cdef Value total
    cdef int64_t index
    cdef double change = 0
    enter(&c, run, worker)
    read_ahead(&c, end)
    for index in range(begin, end):
        visit(&c, &v, index)
        if c.run.pulling:
            v.value = (<const Value*>c.run.held)[index]
            total = <Value>(user_init_message(&c, &v) + sum_along(&c, &side.backward, index, <const double*>c.run.outbox))
            change += fabs(total - taken[index])
            taken[index] = total
        v.message = taken[index]
        if degree(&side.forward, index):
            (<double*>c.run.outbox)[index] = user_generate(
                &c, &v, v.message, edge_at(&side.forward, row_start(&side.forward, index), index, side.against)
            )
    worker.tally.amount = change
