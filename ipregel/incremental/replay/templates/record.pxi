# A run from scratch, in the engine's superstep loop, that writes the records as it goes.

cdef inline void post_to(Context* c, History* h, int64_t receiver, int64_t sender, bint letter, Message message) noexcept nogil:
    """Unlike a letter, a broadcast has left its superstep by the time it is pushed."""
    cdef uint8_t* flag = c.run.next_mail + receiver
    cdef bint first = (flag[0] if c.worker.alone else ip_acquire(flag)) == IP_EMPTY
    cdef uint32_t* count = h.counts[(c.run.superstep + letter) & 1] + receiver
    fold_in(c, <char*>c.run.next_inbox + receiver * size_of_message(c), first, message)
    if SUBTRACTS:
        count[0] = 1 if first else count[0] + 1
    if letter and (SENDS_BY_ID or SPREAD and sender < 0):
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
                if SPREAD and not is_own(history(&c), edge.far_end):
                    continue
                post_to(&c, history(&c), edge.far_end, v.index, False, offer(&c, v.index, load_sent(&c, run.outbox, v.index), edge))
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
        if SPREAD and not is_own(h, receivers[position]):
            continue
        if SPREAD and sender < 0:
            c.current = receivers[position]  # a stranger has no id to charge a fault to
        post_to(c, h, receivers[position], sender, True, load_message(c, messages, position))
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


cdef void compute_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef History* h = <History*>run.labels
    cdef Context c
    cdef Vertex v
    cdef Tally tally
    cdef Totals totals, contributed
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
        if SPREAD and not is_own(h, index):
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

        before, record = last_record(h, index), next_record(h, worker, index)
        if not record:
            break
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
            keep_record(h, worker, index)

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
        if SPREAD and (record.stamp & BROADCASTS or letters_of(h, record)):
            ip_append(&worker.found, &worker.fault, index, 0)
        if HAS_TOTALS and h.at.totals:
            contributed = c.contributed
            merge_totals(&totals, &contributed)
    worker.tally[0] = tally
    (<Totals*>worker.totals)[0] = totals
