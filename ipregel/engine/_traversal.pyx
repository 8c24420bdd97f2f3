"""Direction-optimising traversal, for a kernel whose offer is the same along every edge of a level.

A vertex keeps the first offer that reaches it, so one bit says all that matters about it. A small frontier marks its
neighbours. With a large one, each unreached vertex looks for a reached neighbour instead, and stops at the first.
"""

import numpy as np

from ipregel._core cimport *

cdef extern from *:
    int lowest_bit "__builtin_ctzll"(uint64_t) nogil

cdef enum:
    LOOK_UP_SAVES = 15  # how many times fewer arcs the unreached read than they have, when the frontier is large
    LARGE_SHARE = 18  # a frontier of more than one in so many vertices is large
    AHEAD = 8

ctypedef struct Level:
    uint64_t* reached
    uint64_t* next_reached
    uint64_t value
    size_t value_size


cdef inline void assign(const Run* run, const Level* level, int64_t v) noexcept nogil:
    if level.value_size == 8:
        (<uint64_t*>run.values)[v] = level.value
    else:
        memcpy(<char*>run.values + v * level.value_size, &level.value, level.value_size)


cdef inline int64_t fan_out(const Run* run, int64_t v) noexcept nogil:
    return degree(&run.sides[0].forward, v) + (degree(&run.sides[1].forward, v) if run.side_count == 2 else 0)


cdef inline void expand(const Run* run, Worker* worker, const int64_t* listed, int64_t count, bint wide) noexcept nogil:
    cdef Level level = (<const Level*>run.labels)[0]
    cdef Rows rows
    cdef int64_t position, arc, v, arcs = 0
    cdef uint64_t bit
    cdef bint alone = worker.alone
    cdef int k
    for k in range(run.side_count):
        rows = run.sides[k].forward
        for position in range(count):
            if position + AHEAD < count:
                ip_prefetch(<const char*>rows.neighbours + row_start(&rows, listed[position + AHEAD]) * (8 if wide else 4))
            for arc in range(row_start(&rows, listed[position]), row_end(&rows, listed[position])):
                v = neighbour_at(&rows, arc, wide)
                bit = 1ULL << (v & 63)
                if level.reached[v >> 6] & bit:
                    continue
                if alone:
                    level.reached[v >> 6] |= bit
                elif ip_or(level.reached + (v >> 6), bit) & bit:
                    continue
                assign(run, &level, v)
                arcs += fan_out(run, v)
                wake(run, worker, v)
    worker.tally.arcs = arcs


cdef inline bint is_reached(const Rows* rows, const uint64_t* reached, int64_t v, bint wide) noexcept nogil:
    cdef int64_t arc, sender
    for arc in range(row_start(rows, v), row_end(rows, v)):
        sender = neighbour_at(rows, arc, wide)
        if reached[sender >> 6] >> (sender & 63) & 1:
            return True
    return False


cdef inline void look_up(const Run* run, Worker* worker, int64_t begin, int64_t end, bint wide) noexcept nogil:
    """Works on words of the bitmap. A reached neighbour of an unreached vertex can only be in the frontier."""
    cdef Level level = (<const Level*>run.labels)[0]
    cdef Rows rows = run.sides[0].backward
    cdef int64_t word, v, found = 0, arcs = 0
    cdef uint64_t unreached, bits
    for word in range(begin, end):
        bits = level.reached[word]
        unreached = ~bits
        while unreached:
            v = word * 64 + lowest_bit(unreached)
            unreached &= unreached - 1
            if is_reached(&rows, level.reached, v, wide) or (
                run.side_count == 2 and is_reached(&run.sides[1].backward, level.reached, v, wide)
            ):
                bits |= 1ULL << (v & 63)
                assign(run, &level, v)
                found += 1
                arcs += fan_out(run, v)
        level.next_reached[word] = bits
    worker.tally.active, worker.tally.arcs = found, arcs


cdef void expand_narrow(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    expand(run, worker, listed + begin, end - begin, False)


cdef void expand_wide(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    expand(run, worker, listed + begin, end - begin, True)


cdef void look_up_narrow(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    look_up(run, worker, begin, end, False)


cdef void look_up_wide(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    look_up(run, worker, begin, end, True)


cdef int64_t list_newest(const Level* level, int64_t words, int64_t* into, int64_t limit) noexcept nogil:
    """The vertices that the last look-up reached."""
    cdef int64_t word, count = 0
    cdef uint64_t bits
    for word in range(words):
        bits = level.reached[word] & ~level.next_reached[word]
        while bits and count < limit:
            into[count] = word * 64 + lowest_bit(bits)
            bits &= bits - 1
            count += 1
    return count


def traverse(Machine m, size_t level_chunk, const int64_t[::1] seeds, size_t value_size, double weight):
    cdef int64_t count = m.run.ids.count, words = (count + 63) // 64
    bitmaps, lists = np.zeros((2, words), np.uint64), [np.empty(count, np.int64) for _ in range(2)]
    if count % 64:
        bitmaps[0, words - 1] = np.uint64(2**64 - (<object>1 << count % 64))  # no vertices lie beyond the count
    m.attach(woken=lists[1])
    cdef Level level = Level(<uint64_t*>address(bitmaps[0]), <uint64_t*>address(bitmaps[1]), 0, value_size)
    cdef int64_t* frontier = <int64_t*>address(lists[0])
    cdef int64_t position, size = seeds.shape[0], arcs = 0, unread = m.arcs, levels = 1, before = 0
    cdef bint looking_up = False
    cdef Worker* first
    cdef Tally tally
    m.run.labels = &level
    with nogil:
        for position in range(size):
            frontier[position] = seeds[position]
            level.reached[seeds[position] >> 6] |= 1ULL << (seeds[position] & 63)
            arcs += fan_out(&m.run, seeds[position])
        while arcs and not m.stopped():
            first = m.worker(0, False)
            first.tally.amount = weight
            (<Chunk>level_chunk)(&m.run, first, NULL, frontier[0], frontier[0] + 1)
            if not first.tally.active:
                break
            memcpy(&level.value, first.totals, value_size)
            if looking_up and size < before and size * LARGE_SHARE < count:
                looking_up = False
                list_newest(&level, words, frontier, size)
            elif not looking_up:
                looking_up = arcs * LOOK_UP_SAVES > unread + count
            unread -= arcs
            before = size
            if looking_up:
                tally = m.work(look_up_wide if m.wide else look_up_narrow, NULL, words, count >= SHARED_WORK)
                level.reached, level.next_reached = level.next_reached, level.reached
                size = tally.active
                list_newest(&level, words, frontier, 1)
            else:
                m.woken_count = 0
                tally = m.work(expand_wide if m.wide else expand_narrow, frontier, size, arcs >= 2 * SHARED_WORK)
                frontier, m.run.woken = m.run.woken, frontier
                size = m.woken_count
            arcs = tally.arcs
            levels += size > 0
    m.run.labels = NULL
    return levels
