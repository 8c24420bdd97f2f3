# A run from scratch, in the engine's superstep loop, that writes the records as it goes.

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
    cdef const char* messages = letter_at(h, letters, 0)
    cdef int64_t position, count = letters.count
    cdef size_t mark = arena_mark(c)
    for position in range(count):
        if position + FORESIGHT < count:
            ip_prefetch(<char*>c.run.next_inbox + receivers[position + FORESIGHT] * size_of_message(c))
            ip_prefetch(c.run.next_mail + receivers[position + FORESIGHT])
        post_to(c, h, receivers[position], sender, load_message(c, messages, position))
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


cdef inline void keep_taped(History* h, Worker* worker, int64_t vertex, Taped* taped) noexcept nogil:
    taped.earlier = h.last[vertex]
    h.last[vertex] = taped
    h.lengths[vertex] += 1
    take_pool(&desk_of(h, worker).tape, taped_size(h))


cdef inline int64_t taped_size(History* h) noexcept nogil:
    return sizeof(Taped) - sizeof(Memo) + (h.at.size + 7) // 8 * 8


cdef void compute_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef History* h = <History*>run.labels
    cdef Context c
    cdef Vertex v
    cdef Tally tally
    cdef Totals totals, contributed
    cdef Log* log = NULL
    cdef Taped* taped = NULL
    cdef Memo* record
    cdef const Memo* before
    cdef int64_t position, index, senders
    enter(&c, run, worker)
    if run.pulling and not listed and not BOTH_WAYS:  # rows may have gaps, but what lies in one is only prefetched
        c.readable = row_end(&run.sides[0].backward, end - 1)
    memset(&tally, 0, sizeof(Tally))
    memset(&totals, 0, sizeof(Totals))
    for position in range(begin, end):
        index = listed[position] if listed else position
        if h.last and listed and position + 2 * FORESIGHT < end:
            ip_prefetch(h.last + listed[position + 2 * FORESIGHT])
            ip_prefetch(h.lengths + listed[position + 2 * FORESIGHT])
            ip_prefetch(h.last[listed[position + FORESIGHT]])
        elif not h.last and not listed and position + 4 < end:
            ip_prefetch(h.logs[index + 4])
            fetch_bytes(record_at(h, h.logs[index + 4], c.run.superstep - 1), h.at.size)
            fetch_bytes(record_at(h, h.logs[index + 4], c.run.superstep), h.at.size)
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

        before = <const Memo*>h.zeros
        if h.last:
            taped = <Taped*>peek_pool(h, &desk_of(h, worker).tape, taped_size(h))
            if not taped:
                break
            record = &taped.record
            if h.last[index]:
                before = &h.last[index].record
        else:
            log = h.logs[index]
            record = record_at(h, log, log.count)
            if log.count:
                before = record_at(h, log, log.count - 1)
        record.stamp = c.run.superstep << FLAG_BITS | v.has_message
        if SUBTRACTS:
            record.senders = senders
        if WEARS:
            (<float*>member(record, h.at.wear))[0] = 0
        if v.has_message:
            store_message(&c, member(record, h.at.message), 0, v.message)
        hold_in(&c, h, &v, record, before)
        perform(&c, h, &v, before)
        if write_down(&c, h, &v, record, before):
            if h.last:
                keep_taped(h, worker, index, taped)
            else:
                log.count += 1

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
            tally.amount += letters_of(h, record).count
        if HAS_TOTALS and h.at.totals:
            contributed = c.contributed
            merge_totals(&totals, &contributed)
    worker.tally[0] = tally
    (<Totals*>worker.totals)[0] = totals
