"""Random numbers that are a function of a key and a counter, so that any number of threads draws the same graph."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t, uint32_t, uint64_t

from ipregel.graph._types cimport mix


cdef inline uint64_t draw(uint64_t key, uint64_t counter) noexcept nogil:
    return mix(key + (counter + 1) * 0x9E3779B97F4A7C15ULL)


def words(uint64_t key, uint64_t start, uint64_t[::1] drawn):
    cdef int64_t k
    with nogil:
        for k in range(drawn.shape[0]):
            drawn[k] = draw(key, start + k)


def kronecker_edges(
    uint64_t key, uint64_t start, int scale, double a, double b, double c, uint32_t[::1] sources,
    uint32_t[::1] targets, int threads,
):
    """Each edge picks a quadrant of the adjacency matrix `scale` times, with 16 random bits a pick."""
    cdef uint32_t past_a = <uint32_t>(a * 65536), past_b = <uint32_t>((a + b) * 65536)
    cdef uint32_t past_c = <uint32_t>((a + b + c) * 65536), source, target, pick
    cdef uint64_t word
    cdef int64_t edge
    cdef int level
    for edge in prange(sources.shape[0], nogil=True, num_threads=threads, schedule="static"):
        source = target = word = 0
        for level in range(scale):
            word = draw(key, 8 * (start + edge) + level // 4) if level % 4 == 0 else word >> 16
            pick = word & 0xFFFF
            source = 2 * source + (pick >= past_b)
            target = 2 * target + ((pick >= past_a) ^ (pick >= past_b) ^ (pick >= past_c))
        sources[edge] = source
        targets[edge] = target
