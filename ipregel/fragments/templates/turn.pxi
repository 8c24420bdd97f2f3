# One fragment's turn. Its rows are known by position: an owned vertex's position is its index, and the rows of a
# vertex cut's copies lie before and after those, in the order of `members`.

ctypedef struct Turn:
    int64_t first, last  # the owned indices
    int64_t shift, rows  # the position of row 0, and the number of rows
    const index_t* members  # NULL where only owned vertices have rows
    int64_t crowded  # other fragments are being computed too
    void* extra  # the chunk function's own


cdef inline const Turn* begin_turn(const Run* run, Worker* worker) noexcept nogil:
    cdef const Turn* turn = <const Turn*>run.labels
    if turn.crowded:
        worker.alone = False
    return turn


cdef inline void unlisted(const Run* run, Worker* worker, int64_t v) noexcept nogil:
    """Takes the place of `wake`: a mailbox's flag is all that the driver needs."""
    pass


cdef inline void shift_rows(Rows* rows, const Rows* given, int64_t by) noexcept nogil:
    by *= 8 if given.wide_offsets else 4
    rows.starts = <const char*>given.starts + by
    rows.ends = <const char*>given.ends + by


cdef inline void shift_side(Side* side, const Side* given, int64_t by, bint forward) noexcept nogil:
    if forward:
        shift_rows(&side.forward, &given.forward, by)
    else:
        shift_rows(&side.backward, &given.backward, by)


cdef inline int64_t turn_to(Context* c, const Run* run, const Turn* turn, int64_t position, bint forward) noexcept nogil:
    """Returns the index at this position, and makes that index lead to the position's rows."""
    if not turn.members:
        return position
    cdef int64_t index = turn.members[position - turn.shift]
    shift_side(&c.run.sides[0], &run.sides[0], position - index, forward)
    if BOTH_WAYS:
        shift_side(&c.run.sides[1], &run.sides[1], position - index, forward)
    return index


cdef void absorb_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Delivers a parcel: `extra` has a message for each listed vertex."""
    cdef const Turn* turn = begin_turn(run, worker)
    cdef Context c
    cdef Vertex v
    cdef int64_t position
    enter(&c, run, worker)
    for position in range(begin, end):
        visit(&c, &v, listed[position])
        deliver(&c, v.index, load_message(&c, turn.extra, position))
