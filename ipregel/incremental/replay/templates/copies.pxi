# Across ranks, where `generate` reads both the edge and the sender's degrees. A copy's rows would give false ones.
# No mailbox has a mutex here, so `run.mutexes` is free to point at the true ones.

cdef inline Message offer(Context* c, int64_t sender, Sent sent, Edge edge) noexcept nogil:
    cdef const Shape* shape = <const Shape*>c.run.mutexes + sender
    cdef Context there
    cdef Touched whole
    cdef Past past
    if is_own(history(c), sender):
        return own_offer(c, sender, sent, edge)
    whole = Touched(sender, shape.out_degree, shape.in_degree, shape.out_weight, True)
    look_back(&there, c, &past, &whole)
    return own_offer(&there, sender, sent, edge)
