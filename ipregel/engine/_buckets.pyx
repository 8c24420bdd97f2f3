"""Best-first relaxation in buckets, for a monotone kernel that never improves along an edge.

Each thread files the vertices that it improves in its own window of buckets. All take the best bucket together, and
then each goes on alone with what it has filed there since, for as long as that is little: no barrier is needed for it.
The order affects only the work, never the answer.
"""

cimport openmp
from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free

from ipregel._core cimport *
from ipregel._history cimport History

cdef enum:
    WINDOW = 512  # buckets; what lies beyond them waits in one more
    SMALL_BUCKET = 1024
    GRAB = 64

ctypedef struct Shelf:  # one thread's
    Entries buckets[WINDOW + 1]
    Entries own  # what it is working on alone
    int64_t done_alone
    char gap[64]
    Entries taken  # its part of the bucket in hand, which other threads help with
    int64_t cursor
    char other_gap[64]

ctypedef struct Window:
    double base, per_key  # the key of bucket 0, and the buckets per unit of key
    int current


cdef inline void file_entries(const Window* window, Shelf* shelf, Entries* entries, Fault* fault) noexcept nogil:
    cdef int64_t k
    cdef double place
    cdef int bucket
    for k in range(entries.count):
        place = (entries.at[k].key - window.base) * window.per_key
        bucket = WINDOW if place >= WINDOW else <int>place if place > window.current else window.current
        ip_append(shelf.buckets + bucket, fault, entries.at[k].vertex, entries.at[k].key)
    entries.count = 0


cdef inline void swap(Entries* bucket, Entries* spare) noexcept nogil:
    bucket[0], spare[0] = spare[0], bucket[0]
    bucket.count = 0


cdef void relax_bucket(Machine m, Chunk relax, const Window* window, Shelf* shelves, int thread, bint shared) noexcept nogil:
    cdef Worker* worker = m.worker(thread, shared)
    cdef Shelf* shelf = shelves + thread
    cdef Shelf* other
    cdef int64_t begin, grab, turns = 0
    cdef double started = openmp.omp_get_wtime()
    cdef int k
    for k in range(m.threads):
        other = shelves + (thread + k) % m.threads
        grab = min(<int64_t>GRAB, other.taken.count // 8 + 1)
        while other.cursor < other.taken.count and not ip_halting(&m.halt):
            begin = ip_add(&other.cursor, grab)
            relax(&m.run, worker, <const int64_t*>other.taken.at, begin, min(begin + grab, other.taken.count))
            file_entries(window, shelf, &worker.found, &worker.fault)
    while 0 < shelf.buckets[window.current].count < SMALL_BUCKET and turns < SMALL_BUCKET and not ip_halting(&m.halt):
        swap(shelf.buckets + window.current, &shelf.own)
        shelf.done_alone += shelf.own.count
        relax(&m.run, worker, <const int64_t*>shelf.own.at, 0, shelf.own.count)
        file_entries(window, shelf, &worker.found, &worker.fault)
        turns += 1
    if shared:
        worker.busy += openmp.omp_get_wtime() - started


cdef int64_t take_bucket(const Window* window, Shelf* shelves, int threads) noexcept nogil:
    cdef int64_t count = 0
    cdef int thread
    for thread in range(threads):
        shelves[thread].cursor = shelves[thread].taken.count = 0
        if shelves[thread].buckets[window.current].count:
            swap(shelves[thread].buckets + window.current, &shelves[thread].taken)
            count += shelves[thread].taken.count
    return count


cdef bint is_heavy(Machine m, const Shelf* shelves, int64_t count) noexcept nogil:
    """Whether the bucket in hand is worth sharing: a few entries may be hubs."""
    cdef int64_t k, arcs = 0
    cdef int thread
    for thread in range(m.threads if count < GRAB else 0):
        for k in range(shelves[thread].taken.count):
            arcs += degree(&m.run.sides[0].forward, shelves[thread].taken.at[k].vertex)
    return (count >= GRAB or arcs >= SHARED_WORK) and m.may_share(count + count * m.arcs // m.run.ids.count)


cdef int64_t move_window(Machine m, Window* window, Shelf* shelves, double width, int64_t done) noexcept nogil:
    """Start the window at the best of the waiting entries, and return their number."""
    cdef int64_t k, waiting = 0
    cdef double key, least = INFINITY
    cdef int thread
    for thread in range(m.threads):
        swap(shelves[thread].buckets + WINDOW, &shelves[thread].own)
        waiting += shelves[thread].own.count
        for k in range(shelves[thread].own.count):
            key = shelves[thread].own.at[k].key
            least = key if -INFINITY < key < least else least
    # Filing them again must not cost more than the last window's work did, so very uneven steps widen the buckets.
    window.per_key = window.per_key / 4 if 0 < 4 * done < waiting else min(2 * window.per_key, 1 / width)
    window.base, window.current = least, 0
    for thread in range(m.threads):
        file_entries(window, shelves + thread, &shelves[thread].own, &m.workers[thread].fault)
    return waiting


def settle(Machine m, size_t relax, const int64_t[::1] seeds, const double[::1] keys, double width, History history=None):
    cdef Shelf* shelves = <Shelf*>calloc(m.threads, sizeof(Shelf))
    cdef Window window = Window(0, 1 / width, WINDOW)
    cdef int64_t k, count, done = 0, rounds = 1
    cdef double started
    cdef int thread
    if not shelves:
        raise MemoryError()
    try:
        with nogil:
            for k in range(seeds.shape[0]):
                ip_append(shelves.buckets + WINDOW, &m.workers.fault, seeds[k], keys[k])
            if history is not None:
                history.add(seeds.shape[0])
            while True:
                if window.current == WINDOW:
                    if not move_window(m, &window, shelves, width, done):
                        break
                    done = 0
                count = take_bucket(&window, shelves, m.threads)
                if count == 0:
                    window.current += 1
                    continue
                if is_heavy(m, shelves, count):
                    started = openmp.omp_get_wtime()
                    for thread in prange(m.threads, schedule="static", num_threads=m.threads):
                        relax_bucket(m, <Chunk>relax, &window, shelves, thread, True)
                    m.account(started)
                else:
                    relax_bucket(m, <Chunk>relax, &window, shelves, 0, False)
                done += count
                rounds += 1
                if history is not None:
                    for thread in range(m.threads):
                        count = count + shelves[thread].done_alone
                        shelves[thread].done_alone = 0
                    history.add(count)
                if m.stopped():
                    break
    finally:
        for thread in range(m.threads):
            for k in range(WINDOW + 1):
                free(shelves[thread].buckets[k].at)
            free(shelves[thread].own.at)
            free(shelves[thread].taken.at)
        free(shelves)
    return rounds
