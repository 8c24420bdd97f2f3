"""An order for graphs with small degrees: compact clusters, and within each the vertices by degree."""

from libc.stdint cimport int64_t, uint8_t

from ipregel.graph._types cimport index_t, offset_t

cdef enum:
    CLUSTER = 256
    DEGREES = 16  # larger ones count as one


def grow(const offset_t[::1] offsets, const index_t[::1] neighbours, uint8_t[::1] seen, index_t[::1] order,
         int64_t root, int64_t placed, int64_t limit):
    cdef index_t ball[CLUSTER]
    cdef int64_t starts[DEGREES + 1]
    cdef int64_t count = seen.shape[0], head, size, arc, k
    with nogil:
        while placed < min(limit, count):
            head = size = 0
            while size < CLUSTER and placed + size < count:
                if head == size:
                    while seen[root]:
                        root += 1
                    seen[root], ball[size] = 1, root
                    size += 1
                for arc in range(<int64_t>offsets[ball[head]], <int64_t>offsets[ball[head] + 1]):
                    if size < CLUSTER and not seen[neighbours[arc]]:
                        seen[neighbours[arc]], ball[size] = 1, neighbours[arc]
                        size += 1
                head += 1
            for k in range(DEGREES + 1):
                starts[k] = 0
            for k in range(size):
                starts[1 + min(<int64_t>(offsets[ball[k] + 1] - offsets[ball[k]]), DEGREES - 1)] += 1
            for k in range(DEGREES):
                starts[k + 1] += starts[k]
            for k in range(size):
                head = min(<int64_t>(offsets[ball[k] + 1] - offsets[ball[k]]), DEGREES - 1)
                order[placed + starts[head]] = ball[k]
                starts[head] += 1
            placed += size
    return root, placed
