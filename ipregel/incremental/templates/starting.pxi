cdef void living_start_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """As `start_chunk`, but the user's code never sees a dead slot, which takes the value of a living one."""
    cdef Local* s = <Local*>run.labels
    cdef Context c
    cdef Vertex v
    cdef Span span
    cdef int64_t index
    enter(&c, run, worker)
    memset(&span, 0, sizeof(Span))
    for index in range(begin, end):
        visit(&c, &v, index if s.delta.alive[index] else s.stand_in)
        initialise(&c, &v)
        (<Value*>c.run.values)[index] = v.value
        if index == begin or v.value < span.least:
            span.least = v.value
        if index == begin or v.value > span.greatest:
            span.greatest = v.value
        span.irregular += v.value != v.value or (READS_MESSAGE and v.message != v.value)
    (<Span*>worker.totals)[0] = span
