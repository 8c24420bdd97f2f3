"""Points one of the core's machines at a fragment, and calls chunk functions on parts of it."""

from ipregel._core cimport *

cdef enum:
    LEAST_CHUNK = 2048
    MOST_CHUNKS = 128


cdef int fill_rows(Rows* rows, object given, int64_t shift) except -1:
    offsets, neighbours, weights, rows.weight_type = given or (None, None, None, 0)
    cdef int64_t width = 0 if offsets is None else offsets.itemsize
    rows.starts = <const char*>address(offsets) - shift * width
    rows.ends = <const char*>rows.starts + width
    rows.neighbours, rows.weights = address(neighbours), address(weights)
    rows.wide_offsets = width == 8
    return 0


cdef class Lane:
    cdef Machine m, leader
    cdef int threads

    def __cinit__(self, Machine machine, Machine leader):
        self.m, self.leader, self.threads = machine, leader, machine.threads

    def __dealloc__(self):
        if self.m is not None:
            self.m.threads = self.threads

    def follow(self, turn, int64_t superstep, bint all_sent):
        cdef Run* run = &self.m.run
        run[0] = self.leader.run
        run.halt, run.woken_count, run.labels = &self.m.halt, &self.m.woken_count, address(turn)
        run.superstep, run.all_sent, run.has_mail, run.pulling = superstep, all_sent, True, False

    def aim(self, outgoing, incoming, int64_t shift, bint for_loops):
        cdef Run* run = &self.m.run
        cdef Rows rows[2]
        cdef int k
        fill_rows(&rows[0], outgoing, shift)
        fill_rows(&rows[1], incoming, shift)
        if for_loops:
            if outgoing:
                run.outgoing = rows[0]
            if incoming:
                run.incoming = rows[1]
            return
        for k in range(run.side_count):
            run.sides[k].forward = rows[1 if run.sides[k].against else 0]
            run.sides[k].backward = rows[0 if run.sides[k].against else 1]

    def use(self, int threads):
        self.m.threads = min(threads, self.threads)

    def halt(self):
        self.m.halt = 1

    def scan(self, size_t function, int64_t begin, int64_t end, offsets):
        cdef Rows rows
        cdef Tally tally
        fill_rows(&rows, None if offsets is None else (offsets, None, None, 0), 0)
        cdef int64_t total = cost_before(&rows, end - begin)
        self.m.balance(&rows, begin, end - begin, min(MOST_CHUNKS * (1 + total // 4194304), total // (VERTEX_COST * LEAST_CHUNK)))
        with nogil:
            tally = self.m.work(<Chunk>function, NULL, -1, total >= VERTEX_COST * SHARED_WORK)
        return tally.active, tally.awake, tally.senders, tally.arcs

    def visit(self, size_t function, const int64_t[::1] listed, bint shared):
        self.m.woken_count = 0
        with nogil:
            self.m.work(<Chunk>function, &listed[0], listed.shape[0], shared)
        return self.m.woken_count

    def merge_slots(self, size_t merge, totals):
        cdef int k
        for k in range(self.m.chunk_count):
            (<Merge>merge)(address(totals), self.m.slots + k * self.m.slot_size)


def merge_totals(size_t merge, totals, parts):
    cdef const char* part = <const char*>address(parts)
    cdef int64_t k, size = parts.itemsize
    for k in range(len(parts)):
        (<Merge>merge)(address(totals), part + k * size)
