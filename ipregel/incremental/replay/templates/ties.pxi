# Across ranks, for the search for a cycle that improves for ever.

cdef void ties_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Grades the arcs of one side into `run.published`, but only from own senders: a copy's degrees are false."""
    cdef Context c
    cdef int64_t index
    enter(&c, run, worker)
    for index in range(begin, end):
        if is_own(history(&c), index):
            grade(&c, &c.run.sides[listed[0]], <uint8_t*>run.published, index)
