# MF where most vertices have something to pass on: all threads pull. `listed[0]` says what travels.

cdef enum:
    RESIDUALS  # each vertex passes its residual on
    RENEWAL  # each takes in at once what its neighbours have taken so far, which converges faster but keeps no residuals
    AUDIT  # the residuals are made afresh from their equation


cdef inline void carry(Context* c, Local* s, int64_t index, double amount) noexcept nogil:
    if s.same_along and fan_out(c, index) and not is_copy(s, index):
        amount *= factor_of(c, index, first_edge(c, index))
    s.carried[index] = amount


cdef inline double arriving(Context* c, Local* s, int64_t index) noexcept nogil:
    cdef const Side* side
    cdef Edge edge
    cdef double total = 0
    cdef int64_t arc
    cdef int k
    if s.same_along:
        return sum_along(c, &c.run.sides[0].backward, index, s.carried)
    for k in range(c.run.side_count):
        side = &c.run.sides[k]
        for arc in range(row_start(&side.backward, index), row_end(&side.backward, index)):
            edge = edge_at(&side.backward, arc, index, not side.against)
            if not is_copy(s, edge.far_end):
                total += s.carried[edge.far_end] * factor_of(c, edge.far_end, edge)
    return total


cdef void load_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef Local* s = <Local*>run.labels
    cdef Context c
    cdef int64_t index
    cdef double amount
    enter(&c, run, worker)
    for index in range(begin, end):
        amount = s.taken[index]
        if listed[0] == RESIDUALS:
            s.taken[index] += s.residuals[index]
            amount = s.taken[index] - amount
            s.residuals[index] -= amount
        carry(&c, s, index, amount)


cdef void haul_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Tallies the residuals, or the change. Another thread may read a renewed amount as it is written: either is right."""
    cdef Local* s = <Local*>run.labels
    cdef Context c
    cdef Vertex v
    cdef int64_t index
    cdef double amount, total = 0
    enter(&c, run, worker)
    c.readable = row_end(&run.sides[0].backward, end - 1)  # most rows follow one another, and their slack does no harm
    for index in range(begin, end):
        if not s.delta.alive[index] or is_copy(s, index):
            continue
        amount = arriving(&c, s, index)
        if listed[0] == RESIDUALS or ACROSS:
            amount += s.residuals[index]
        if listed[0] != RESIDUALS:
            begin_vertex(&c, &v, index)
            amount += v.message - s.taken[index]
        total += fabs(amount)
        if listed[0] == RENEWAL:
            s.taken[index] += amount
            carry(&c, s, index, s.taken[index])
        else:
            s.residuals[index] = amount
    worker.tally.amount = total


cdef void survey_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Leaves four numbers in place of the totals: the mass, the total, the seeds and, if asked, the largest factor."""
    cdef Local* s = <Local*>run.labels
    cdef double* found = <double*>worker.totals
    cdef double mass = 0, total = 0, seeds = 0, factor = 0
    cdef Context c
    cdef Vertex v
    cdef int64_t index
    enter(&c, run, worker)
    for index in range(begin, end):
        if s.delta.alive[index] and not is_copy(s, index):
            begin_vertex(&c, &v, index)
            mass += fabs(s.taken[index])
            total += v.value + s.taken[index]
            seeds += v.message != 0
            if listed[0]:
                factor = max(factor, share_passed_on(&c, s, index) if isfinite(v.message) else INFINITY)
    found[0], found[1], found[2], found[3] = mass, total, seeds, factor


cdef void relist_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Makes the backlog afresh, on one thread."""
    cdef Local* s = <Local*>run.labels
    cdef Context c
    cdef int64_t index
    enter(&c, run, worker)
    cdef double least = small_change(&c, s)
    s.backlog.count = 0
    for index in range(c.run.ids.count):
        s.flags[index] &= ~LISTED
        enlist(&c, s, index, least)
