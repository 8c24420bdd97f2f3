# A selective kernel settles a fragment in place. `next_mail` flags the improved vertices that others must hear of.

cdef inline int64_t position_of(const Turn* turn, int64_t index) noexcept nogil:
    cdef int64_t row = 0, span = turn.rows
    if turn.first <= index < turn.last:
        return index
    while span > 1:
        row += span // 2 if <int64_t>turn.members[row + span // 2] <= index else 0
        span -= span // 2
    return row + turn.shift


cdef inline void settle_side(Context* c, const Turn* turn, const Side* side, Vertex* v) noexcept nogil:
    cdef const uint8_t* shared = <const uint8_t*>turn.extra
    cdef Edge edge
    cdef Value offered
    cdef int64_t arc
    cdef bint own
    for arc in range(row_start(&side.forward, v.index), row_end(&side.forward, v.index)):
        edge = edge_at(&side.forward, arc, v.index, side.against)
        offered = user_generate(c, v, v.message, edge)
        if improve(c, edge.far_end, offered):
            own = turn.first <= edge.far_end < turn.last
            if not own or turn.members and shared[edge.far_end - turn.first]:
                ip_publish(c.run.next_mail + edge.far_end, 1)
            if own or turn.members:
                ip_append(&c.worker.found, &c.worker.fault, position_of(turn, edge.far_end), key_of(offered))


cdef void settle_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """`listed` holds entries of positions. Under a vertex cut, `extra` flags the owned vertices that have copies."""
    cdef const Turn* turn = begin_turn(run, worker)
    cdef const Entry* entries = <const Entry*>listed
    cdef Context c
    cdef Vertex v
    cdef int64_t k
    enter(&c, run, worker)
    for k in range(begin, end):
        resume(&c, &v, turn_to(&c, run, turn, entries[k].vertex, True))
        if key_of(v.value) < entries[k].key:  # whoever improved it has listed or flagged it
            continue
        settle_side(&c, turn, &c.run.sides[0], &v)
        if BOTH_WAYS and c.run.side_count == 2:
            settle_side(&c, turn, &c.run.sides[1], &v)


cdef inline void trace_side(Context* c, index_t* senders, const Side* side, int64_t sender) noexcept nogil:
    cdef Message* inbox = <Message*>c.run.next_inbox
    cdef Sent sent = load_sent(c, c.run.outbox, sender)
    cdef Message message
    cdef Edge edge
    cdef int64_t arc
    for arc in range(row_start(&side.forward, sender), row_end(&side.forward, sender)):
        edge = edge_at(&side.forward, arc, sender, side.against)
        message = offer(c, sender, sent, edge)
        if ip_acquire(c.run.next_mail + edge.far_end) == IP_EMPTY or better(c, message, inbox[edge.far_end]):
            inbox[edge.far_end] = message
            senders[edge.far_end] = sender + 1
        ip_publish(c.run.next_mail + edge.far_end, IP_FULL)


cdef void trace_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Pushes broadcasts, and notes in `extra` who sent the best message in each mailbox, counting from 1."""
    cdef const Turn* turn = <const Turn*>run.labels
    cdef Context c
    cdef Vertex v
    cdef int64_t position
    cdef int k
    enter(&c, run, worker)
    for position in range(begin, end):
        visit(&c, &v, turn_to(&c, run, turn, listed[position], True))
        for k in range(c.run.side_count):
            trace_side(&c, <index_t*>turn.extra, &c.run.sides[k], v.index)
