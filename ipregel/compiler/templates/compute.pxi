# One superstep of a chunk of vertices.

cdef void compute_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef Context c
    cdef Vertex v
    cdef Tally tally
    cdef int64_t position
    enter(&c, run, worker)
    memset(&tally, 0, sizeof(Tally))
    for position in range(begin, end):
        visit(&c, &v, listed[position] if ALWAYS_LISTED or listed else position)
        if c.run.has_mail and c.run.mail[v.index]:
            c.run.mail[v.index] = IP_EMPTY
            if PUSHES:  # otherwise the flag only marks a receiver
                v.message = keep_message(&c, load_message(&c, c.run.inbox, v.index))
                v.has_message = True
        if c.run.pulling:
            gather(&c, &v)
        if not v.has_message and c.run.halted[v.index]:
            continue
        v.value = load_value(&c, c.run.values, v.index)
        step(&c, &v)
        store_value(&c, c.run.values, v.index, v.value)
        c.run.halted[v.index] = v.halted
        tally.active += 1
        tally.awake += not v.halted
        if v.broadcasting and fan_out(&c, v.index):
            store_sent(&c, c.run.next_outbox, v.index, v.outbox)
            c.run.next_sent[v.index] = 1
            tally.senders += 1
            tally.arcs += fan_out(&c, v.index)
    worker.tally[0] = tally
    (<Totals*>worker.totals)[0] = c.contributed
