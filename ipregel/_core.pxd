include "compiler/templates/runtime.pxi"

cdef enum:
    MAX_CHUNKS = 1024
    VERTEX_COST = 8  # in arcs, for balancing chunks
    SHARED_WORK = 4096  # with fewer vertices and arcs than this, waking the other threads costs more than it saves

cdef class Machine:
    cdef Run run
    cdef Worker* workers
    cdef readonly int threads
    cdef readonly int64_t arcs  # along all sides
    cdef bint wide  # indices have 64 bits
    cdef int halt
    cdef int64_t woken_count
    cdef Tally tallies[MAX_CHUNKS]
    cdef int64_t bounds[MAX_CHUNKS + 1]  # of the edge-balanced chunks
    cdef int bound_count, chunk_count
    cdef char* slots
    cdef size_t slot_size
    cdef double checked_at, crowded_until
    cdef bint catching
    cdef dict arrays

    cdef void balance(self, const Rows* rows, int64_t begin, int64_t count, int64_t wanted) noexcept
    cdef Tally work(self, Chunk function, const int64_t* listed, int64_t count, bint shared) noexcept nogil
    cdef Worker* worker(self, int thread, bint shared) noexcept nogil
    cdef bint may_share(self, int64_t items) noexcept nogil
    cdef void account(self, double started) noexcept nogil
    cdef int stopped(self) except -1 nogil


cdef inline int64_t neighbour_at(const Rows* rows, int64_t arc, bint wide) noexcept nogil:
    if wide:
        return <int64_t>(<const uint64_t*>rows.neighbours)[arc]
    return <int64_t>(<const uint32_t*>rows.neighbours)[arc]


cdef inline int64_t cost_before(const Rows* rows, int64_t row) noexcept nogil:
    return VERTEX_COST * row + (row_end(rows, row - 1) if rows.starts and row else 0)


cdef void* address(object array) except? NULL
