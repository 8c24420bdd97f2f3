# Nothing is pulled in this variant.

cdef inline void gather(Context* c, Vertex* v) noexcept nogil:
    pass
