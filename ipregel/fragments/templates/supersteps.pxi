# A superstep on fragments has two halves. Vertices compute, and then broadcasts cross the edges into mailboxes.

cdef void step_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    begin_turn(run, worker)
    compute_chunk(run, worker, listed, begin, end)


cdef inline void pull(Context* c, int64_t index) noexcept nogil:
    cdef Vertex v
    visit(c, &v, index)
    gather(c, &v)
    if v.has_message:
        deliver(c, index, v.message)


cdef void pull_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef const Turn* turn = <const Turn*>run.labels
    cdef Context c
    cdef int64_t position
    worker.alone = not (turn.crowded and turn.members)  # only a copy has a row elsewhere too
    enter(&c, run, worker)
    read_ahead(&c, end)
    if HAS_DENSE_LOOP and run.all_sent and not (turn.members or run.sides[0].backward.wide_offsets):
        # The commonest heavy case gets a copy of the loop, in which the C compiler knows these facts.
        c.run.all_sent, c.run.sides[0].backward = True, plain(c.run.sides[0].backward)
        for position in range(begin, end):
            pull(&c, position)
    else:
        for position in range(begin, end):
            pull(&c, turn_to(&c, run, turn, position, False))


cdef void push_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef const Turn* turn = begin_turn(run, worker)
    cdef Context c
    cdef Vertex v
    cdef int64_t position
    enter(&c, run, worker)
    for position in range(begin, end):
        visit(&c, &v, turn_to(&c, run, turn, listed[position], True))
        scatter(&c, &c.run.sides[0], v.index)
        if BOTH_WAYS and c.run.side_count == 2:
            scatter(&c, &c.run.sides[1], v.index)


cdef void output_chunk(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    """Writes what the owned vertices publish to `extra`, in their order."""
    cdef const Turn* turn = <const Turn*>run.labels
    cdef Context c
    cdef Vertex v
    cdef int64_t index
    enter(&c, run, worker)
    for index in range(begin, end):
        visit(&c, &v, index)
        v.value = load_value(&c, c.run.values, index)
        store_output(&c, turn.extra, index - turn.first, fit_output(&c, user_output(&c, &v)))
