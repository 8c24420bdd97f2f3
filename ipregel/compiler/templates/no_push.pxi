# Nothing is pushed in this variant: the engine has checked that no `send` can be reached.

cdef inline void deliver(Context* c, int64_t receiver, Message message) noexcept nogil:
    pass
