# A run from scratch, in the engine's superstep loop, that writes the logs as it goes.

cdef inline void post_to(Context* c, History* h, int64_t receiver, int64_t sender, Message message) noexcept nogil:
    """`sender` is -1 for a broadcast, which has left its superstep by the time it is pushed."""
    cdef uint8_t* flag = c.run.next_mail + receiver
    cdef bint first = (flag[0] if c.worker.alone else ip_acquire(flag)) == IP_EMPTY
    cdef uint32_t* count = h.counts[(c.run.superstep + (sender >= 0)) & 1] + receiver
    fold_in(c, <char*>c.run.next_inbox + receiver * size_of_message(c), first, message)
    if SUBTRACTS:
        count[0] = 1 if first else count[0] + 1
    if SENDS_BY_ID and sender >= 0:
        introduce(h, receiver, sender)
    ip_publish(flag, IP_FULL)
    if first:
        wake(&c.run, c.worker, receiver)


cdef void scatter_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef Context c
    cdef Vertex v
    cdef Edge edge
    cdef const Side* side
    cdef int64_t position, arc
    cdef size_t mark
    cdef int k
    enter(&c, run, worker)
    for position in range(begin, end):
        visit(&c, &v, listed[position])
        mark = arena_mark(&c)
        for k in range(run.side_count):
            side = &run.sides[k]
            for arc in range(row_start(&side.forward, v.index), row_end(&side.forward, v.index)):
                edge = edge_at(&side.forward, arc, v.index, side.against)
                post_to(&c, history(&c), edge.far_end, -1, offer(&c, v.index, load_sent(&c, run.outbox, v.index), edge))
                release(&c, mark)


cdef inline void post_letters(Context* c, History* h, int64_t sender, const Letters* letters) noexcept nogil:
    cdef const index_t* receivers = <const index_t*>(letters + 1)
    cdef int64_t position
    cdef size_t mark = arena_mark(c)
    for position in range(letters.count):
        if position + FORESIGHT < letters.count:
            ip_prefetch(<char*>c.run.next_inbox + receivers[position + FORESIGHT] * size_of_message(c))
            ip_prefetch(c.run.next_mail + receivers[position + FORESIGHT])
        post_to(c, h, receivers[position], sender, load_message(c, letter_at(h, letters, position), 0))
        release(c, mark)


cdef inline int64_t count_pulled(Context* c, int64_t receiver) noexcept nogil:
    cdef const Rows* rows
    cdef int64_t arc, count = 0
    cdef int k
    for k in range(2 if BOTH_WAYS and c.run.side_count == 2 else 1):
        rows = &c.run.sides[k].backward
        if c.run.all_sent:
            count += degree(rows, receiver)
        else:
            for arc in range(row_start(rows, receiver), row_end(rows, receiver)):
                count += c.run.sent[neighbour(rows, arc)]
    return count


cdef Log* widen_log(History* h, int64_t vertex) noexcept nogil:
    """A log in the slab has room for every superstep, and so never comes here."""
    cdef Log* log = h.logs[vertex]
    cdef int64_t count = log.count if log else 0, room = count + max(count // 2, 3)
    log = <Log*>realloc(log, log_size(h, room))
    if not log:
        return <Log*>give_up(h)
    log.count, log.room, h.logs[vertex] = count, room, log
    return log


cdef void compute_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef History* h = <History*>run.labels
    cdef Context c
    cdef Vertex v
    cdef Tally tally
    cdef Totals totals
    cdef Log* log
    cdef Memo* record
    cdef const Memo* before
    cdef int64_t position, index, senders
    enter(&c, run, worker)
    memset(&tally, 0, sizeof(Tally))
    memset(&totals, 0, sizeof(Totals))
    for position in range(begin, end):
        index = listed[position] if listed else position
        if listed and position + 2 * FORESIGHT < end:
            ip_prefetch(h.logs + listed[position + 2 * FORESIGHT])
            ip_prefetch(h.logs[listed[position + FORESIGHT]])
        if not c.run.pulling and c.run.halted[index] and not (c.run.has_mail and c.run.mail[index]):
            continue
        visit(&c, &v, index)
        senders = 0
        if c.run.has_mail and c.run.mail[index]:
            c.run.mail[index] = IP_EMPTY
            v.message, v.has_message = keep_message(&c, load_message(&c, c.run.inbox, index)), True
            senders = h.counts[c.run.superstep & 1][index] if SUBTRACTS else 0
        if c.run.pulling:
            gather(&c, &v)
            senders += count_pulled(&c, index) if SUBTRACTS and v.has_message else 0
        if not v.has_message and c.run.halted[index]:
            continue

        log = h.logs[index]
        if not log or log.count == log.room:
            log = widen_log(h, index)
            if not log:
                break
        record = record_at(h, log, log.count)
        before = record_at(h, log, log.count - 1) if log.count else <const Memo*>h.zeros
        record.stamp, record.senders = c.run.superstep << FLAG_BITS | v.has_message, senders
        if WEARS:
            (<float*>member(record, h.at.wear))[0] = 0
        if v.has_message:
            store_message(&c, member(record, h.at.message), 0, v.message)
        hold_in(&c, h, &v, record, before)
        perform(&c, h, &v, before)
        log.count += write_down(&c, h, &v, record, before) != 0

        store_value(&c, c.run.values, index, v.value)
        c.run.halted[index] = v.halted
        tally.active += 1
        tally.awake += not v.halted
        if record.stamp & BROADCASTS:
            store_sent(&c, c.run.next_outbox, index, v.outbox)
            c.run.next_sent[index] = 1
            tally.senders += 1
            tally.arcs += fan_out(&c, index)
        if WRITES_LETTERS and letters_of(h, record):
            post_letters(&c, h, index, letters_of(h, record))
        if HAS_TOTALS:
            merge_totals(&totals, &c.contributed)
    worker.tally[0] = tally
    (<Totals*>worker.totals)[0] = totals
