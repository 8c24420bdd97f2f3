"""The indices of a parcel. They ascend, so each travels as its gap from the last, in groups of seven bits."""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

ctypedef fused index_t:
    uint32_t
    uint64_t


def mark(const index_t[::1] indices, uint8_t[::1] flags):
    cdef Py_ssize_t k
    with nogil:
        for k in range(indices.shape[0]):
            flags[indices[k]] = 1


def select(const index_t[::1] indices, const uint8_t[::1] flags, int64_t[::1] into):
    cdef Py_ssize_t k, count = 0
    with nogil:
        for k in range(indices.shape[0]):
            into[count] = indices[k]
            count += flags[indices[k]] != 0
    return count


def encode(const int64_t[::1] indices, uint8_t[::1] into):
    cdef Py_ssize_t k, size = 0
    cdef uint64_t gap, last = 0
    with nogil:
        for k in range(indices.shape[0]):
            gap, last = indices[k] - last, indices[k]
            while gap >= 128:
                into[size] = gap & 127 | 128
                gap >>= 7
                size += 1
            into[size] = gap
            size += 1
    return size


def decode(const uint8_t[::1] data, int64_t[::1] into):
    cdef Py_ssize_t k, count = 0
    cdef uint64_t index = 0
    cdef int shift = 0
    with nogil:
        for k in range(data.shape[0]):
            index += <uint64_t>(data[k] & 127) << (shift & 63)
            if data[k] >= 128:
                shift += 7
            elif count < into.shape[0]:
                into[count], shift = index, 0
                count += 1
    return count
