# A kernel with rounds, in supersteps: superstep k ends round k - 1 and begins round k.

cdef inline void step(Context* c, Vertex* v) noexcept nogil:
    if c.run.superstep == 0:
        v.value = user_init_value(c, v)
        v.message = user_init_message(c, v)
    else:
        v.superstep -= 1
        v.value = user_update(c, v, v.message)
        v.superstep += 1
    v.halted = c.run.superstep == c.run.rounds
    if not v.halted:
        post(c, v)
