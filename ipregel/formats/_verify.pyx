"""Checks of a mapped graph file that keep up with memory."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from ipregel.graph._types cimport index_t, mix, offset_t

cdef enum:
    BLOCK = 65536
    STRIPE = 64
    LANES = 8

BLOCK_BYTES = BLOCK


cdef inline void absorb(uint64_t *lanes, const uint8_t *stripe) noexcept nogil:
    """Each step is a bijection of its lane, so a single changed word always changes the result."""
    cdef uint64_t word
    cdef int k
    for k in range(LANES):
        memcpy(&word, stripe + 8 * k, 8)
        word = (lanes[k] ^ word) * 0x9E3779B97F4A7C15ULL
        lanes[k] = word << 29 | word >> 35


cdef uint64_t hash_block(const uint8_t *data, int64_t size, uint64_t number) noexcept nogil:
    cdef uint64_t lanes[LANES]
    cdef uint8_t last[STRIPE]
    cdef int64_t k
    for k in range(LANES):
        lanes[k] = k + 1
    for k in range(size // STRIPE):
        absorb(lanes, data + k * STRIPE)
    if size % STRIPE:
        for k in range(STRIPE):
            last[k] = data[size - size % STRIPE + k] if k < size % STRIPE else 0
        absorb(lanes, last)
    for k in range(LANES):
        number = mix(number + lanes[k])
    return number


def checksum(const uint8_t[::1] data, int64_t first_block, int threads):
    """The sum of the hashes of the blocks, which are numbered from `first_block`."""
    cdef int64_t block, size = data.shape[0]
    cdef uint64_t total = 0
    for block in prange((size + BLOCK - 1) // BLOCK, nogil=True, num_threads=threads, schedule="static"):
        total += hash_block(&data[block * BLOCK], min(size - block * BLOCK, BLOCK), first_block + block)
    return total


cdef int64_t block_descents(const index_t *items, int64_t count, index_t limit, int *beyond) noexcept nogil:
    cdef uint32_t descents = 0, outside = 0
    cdef int64_t k
    for k in range(count):
        descents += items[k] > items[k + 1]
        outside |= items[k + 1] >= limit
    if outside:
        beyond[0] = 1
    return descents


def descents(const index_t[::1] items, uint64_t limit, int threads):
    """How often an item is less than the one before it; -1 if any reaches the limit. There is at least one item."""
    cdef int64_t block, total = 0, steps = items.shape[0] - 1, size = BLOCK // sizeof(index_t)
    cdef int beyond = items[0] >= limit
    for block in prange((steps + size - 1) // size, nogil=True, num_threads=threads, schedule="static"):
        total += block_descents(&items[block * size], min(steps - block * size, size), <index_t>limit, &beyond)
    return -1 if beyond else total


def descents_between_rows(const offset_t[::1] offsets, const index_t[::1] neighbours, int threads):
    """The descents at the first arc of a row. In sorted rows there are no others."""
    cdef int64_t row, total = 0
    for row in prange(offsets.shape[0] - 1, nogil=True, num_threads=threads, schedule="static", chunksize=4096):
        if 0 < offsets[row] < offsets[row + 1]:
            total += neighbours[offsets[row] - 1] > neighbours[offsets[row]]
    return total


def are_inverse(const index_t[::1] order, const index_t[::1] inverse, int threads):
    cdef int64_t k, wrong = 0
    for k in prange(order.shape[0], nogil=True, num_threads=threads, schedule="static"):
        wrong += <uint64_t>order[k] >= <uint64_t>inverse.shape[0] or <uint64_t>inverse[order[k]] != <uint64_t>k
    return wrong == 0
