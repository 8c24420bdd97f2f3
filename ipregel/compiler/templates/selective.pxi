# For the schedules that work in place, where `combine` and `update` pick the better of two numbers.

ctypedef struct Span:
    Value least, greatest
    int64_t irregular  # vertices whose first send does not follow from their value alone


cdef inline bint better(Context* c, Value offered, Value own) noexcept nogil:
    return offered < own if LEAST_FIRST else offered > own


cdef inline double key_of(Value value) noexcept nogil:
    return <double>value if LEAST_FIRST else -<double>value


cdef inline bint improve(Context* c, int64_t receiver, Value offered) noexcept nogil:
    cdef Value* slot = <Value*>c.run.values + receiver
    cdef Value seen
    ip_load(slot, &seen, sizeof(Value))
    while better(c, offered, seen):
        if c.worker.alone:
            slot[0] = offered
            return True
        if ip_swap(slot, &seen, &offered, sizeof(Value)):
            return True
    return False


cdef inline void resume(Context* c, Vertex* v, int64_t index) noexcept nogil:
    visit(c, v, index)
    ip_load(<const Value*>c.run.values + index, &v.value, sizeof(Value))
    v.message = v.value


cdef void start_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Gives each vertex its first value, and leaves their span in place of the chunk's totals."""
    cdef Context c
    cdef Vertex v
    cdef Span span
    cdef int64_t index
    enter(&c, run, worker)
    memset(&span, 0, sizeof(Span))
    for index in range(begin, end):
        visit(&c, &v, index)
        initialise(&c, &v)
        (<Value*>c.run.values)[index] = v.value
        if index == begin or v.value < span.least:
            span.least = v.value
        if index == begin or v.value > span.greatest:
            span.greatest = v.value
        span.irregular += v.value != v.value or (READS_MESSAGE and v.message != v.value)
    (<Span*>worker.totals)[0] = span


cdef void level_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """What the vertex `begin` offers along an edge whose weight is the tally's amount.

    Leaves the offer in place of the totals, and tallies whether it beats the value that `held` points to.
    """
    cdef Context c
    cdef Vertex v
    cdef Edge edge
    enter(&c, run, worker)
    resume(&c, &v, begin)
    edge.source = edge.target = edge.far_end = begin
    edge.weight = weight_from(worker.tally.amount)
    (<Value*>worker.totals)[0] = user_generate(&c, &v, v.message, edge)
    worker.tally.active = better(&c, (<Value*>worker.totals)[0], (<const Value*>c.run.held)[0])


cdef inline void relax(Context* c, const Side* side, Vertex* v) noexcept nogil:
    cdef Edge edge
    cdef Value offered
    cdef int64_t arc, end = row_end(&side.forward, v.index)
    for arc in range(row_start(&side.forward, v.index), end):
        ip_prefetch(<const Value*>c.run.values + neighbour(&side.forward, min(arc + 32, end - 1)))
        edge = edge_at(&side.forward, arc, v.index, side.against)
        offered = user_generate(c, v, v.message, edge)
        if improve(c, edge.far_end, offered):
            ip_append(&c.worker.found, &c.worker.fault, edge.far_end, key_of(offered))


cdef inline int weight_size(const Rows* rows) noexcept nogil:
    if rows.weight_type <= WEIGHT_INT16:
        return 1 if rows.weight_type <= WEIGHT_INT8 else 2
    return 4 if rows.weight_type <= WEIGHT_FLOAT32 else 8 if rows.weight_type == WEIGHT_FLOAT64 else sizeof(Weight)


cdef inline void foresee(Context* c, int64_t later, int64_t sooner) noexcept nogil:
    """A vertex's row can be fetched only once its offset has arrived."""
    cdef const Rows* rows = &c.run.sides[0].forward
    ip_prefetch(<const Value*>c.run.values + later)
    ip_prefetch(<const char*>rows.starts + later * (8 if rows.wide_offsets else 4))
    ip_prefetch(<const index_t*>rows.neighbours + row_start(rows, sooner))
    if READS_WEIGHTS:
        ip_prefetch(<const char*>rows.weights + row_start(rows, sooner) * weight_size(rows))


cdef void relax_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """`listed` holds entries. Adds each vertex that they improve to `worker.found`."""
    cdef const Entry* entries = <const Entry*>listed
    cdef Context c
    cdef Vertex v
    cdef int64_t position
    enter(&c, run, worker)
    for position in range(begin, end):
        if position + 8 < end:
            foresee(&c, entries[position + 8].vertex, entries[position + 4].vertex)
        resume(&c, &v, entries[position].vertex)
        if key_of(v.value) < entries[position].key:  # it has improved since, and has another entry
            continue
        relax(&c, &c.run.sides[0], &v)
        if BOTH_WAYS and c.run.side_count == 2:
            relax(&c, &c.run.sides[1], &v)


cdef void fold_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Offers each vertex's value to the root of its component, which `labels` names."""
    cdef Context c
    cdef Vertex v
    cdef int64_t index
    enter(&c, run, worker)
    for index in range(begin, end):
        resume(&c, &v, index)
        improve(&c, (<const index_t*>c.run.labels)[index], v.value)


cdef void unfold_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Gives each vertex its root's value."""
    cdef Value* values = <Value*>run.values
    cdef const index_t* roots = <const index_t*>run.labels
    cdef int64_t index
    for index in range(begin, end):
        if <int64_t>roots[index] != index:
            values[index] = values[roots[index]]


cdef inline void grade(Context* c, const Side* side, uint8_t* grades, int64_t own) noexcept nogil:
    cdef const Rows* rows = &side.forward if PUSHES else &side.backward
    cdef Vertex sender
    cdef Edge edge
    cdef Value offered, held
    cdef int64_t arc
    for arc in range(row_start(rows, own), row_end(rows, own)):
        edge = edge_at(rows, arc, own, side.against == PUSHES)
        resume(c, &sender, own if PUSHES else edge.far_end)
        offered = user_generate(c, &sender, sender.message, edge)
        held = (<const Value*>c.run.values)[edge.far_end if PUSHES else own]
        grades[arc] = 2 if better(c, offered, held) else offered == held
        if not isfinite(<double>sender.value):
            grades[arc] = 0


cdef void grade_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Marks each arc of a side, in `labels`: 2 if it would improve its receiver, 1 if it ties, and otherwise 0."""
    cdef Context c
    cdef int64_t index
    enter(&c, run, worker)
    for index in range(begin, end):
        grade(&c, &c.run.sides[listed[0]], <uint8_t*>c.run.labels, index)
