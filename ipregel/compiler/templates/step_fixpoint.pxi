# A kernel that runs to its fixpoint, in supersteps.

ctypedef struct Held:
    Message message  # all that was combined since the vertex last sent
    Value value  # when it last sent
    uint8_t has_message


cdef inline void initialise(Context* c, Vertex* v) noexcept nogil:
    v.value = user_init_value(c, v)
    v.message = user_init_message(c, v)
    v.value = user_update(c, v, v.message)


cdef inline void step(Context* c, Vertex* v) noexcept nogil:
    cdef Held* held = <Held*>c.run.held + v.index
    cdef Value before = v.value
    v.halted = True
    if c.run.superstep == 0:
        initialise(c, v)
    else:
        v.value = user_update(c, v, v.message)
        if HOLDS_BACK:
            before = held.value
            if held.has_message:
                v.message = user_combine(c, held.message, v.message)
        if not differs(before, v.value, c.run.threshold):
            if HOLDS_BACK:
                held.message = v.message
                held.has_message = True
            return
    if HOLDS_BACK:
        held.value = v.value
        held.has_message = False
    post(c, v)
