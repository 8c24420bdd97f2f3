from libc.stdint cimport uint32_t, uint64_t

ctypedef fused index_t:
    uint32_t
    uint64_t

ctypedef fused offset_t:
    uint32_t
    uint64_t

cdef extern from *:
    void prefetch "__builtin_prefetch"(const void *address) noexcept nogil


cdef inline uint64_t mix(uint64_t word) noexcept nogil:
    """A bijection in which each bit of the input reaches every bit of the output (the SplitMix64 finaliser)."""
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9ULL
    word = (word ^ (word >> 27)) * 0x94D049BB133111EBULL
    return word ^ (word >> 31)
