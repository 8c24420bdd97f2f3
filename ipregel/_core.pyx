"""The superstep loop, and the parallel regions in which every schedule calls a program's chunk functions."""

import os
import signal
import threading

import numpy as np

cimport openmp
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdlib cimport calloc, free

from ipregel._history cimport History

cdef extern from *:
    """
    #include <pthread.h>
    #include <signal.h>

    /* Python only notes a Ctrl-C, for when it next runs. A loop in a user's `compute` must hear of it too. */
    static int *volatile halt_on_interrupt;
    static struct sigaction python_handler;

    /* Another library may stand between us and Python's handler, with one of the other kind. Polars does. */
    static void on_interrupt(int number, siginfo_t *info, void *context) {
        if (python_handler.sa_flags & SA_SIGINFO) python_handler.sa_sigaction(number, info, context);
        else python_handler.sa_handler(number);
        if (halt_on_interrupt) __atomic_store_n(halt_on_interrupt, 1, __ATOMIC_SEQ_CST);
    }

    static int catch_interrupts(int *halt) {
        if (halt_on_interrupt || sigaction(SIGINT, NULL, &python_handler)) return 0;
        if (python_handler.sa_handler == SIG_DFL || python_handler.sa_handler == SIG_IGN) return 0;
        struct sigaction ours = python_handler;
        ours.sa_sigaction = on_interrupt;
        ours.sa_flags |= SA_SIGINFO;
        halt_on_interrupt = halt;
        return !sigaction(SIGINT, &ours, NULL);
    }

    static void release_interrupts(void) {
        struct sigaction now;
        if (!sigaction(SIGINT, NULL, &now) && now.sa_sigaction == on_interrupt)
            sigaction(SIGINT, &python_handler, NULL);
        halt_on_interrupt = NULL;
    }

    /* GNU OpenMP's threads do not survive a fork, and the child would wait for them for ever. */
    static void dismiss_threads(void) {
    #if !defined(KMP_VERSION_MAJOR) && (__GNUC__ >= 9 || defined(__clang__))
        omp_pause_resource_all(omp_pause_soft);
    #endif
    }
    """
    bint catch_interrupts(int*)
    void release_interrupts()
    void dismiss_threads()
    ctypedef struct pthread_mutex_t:
        pass
    int pthread_mutex_init(pthread_mutex_t*, void*) nogil

cdef enum:
    LEAST_CHUNK = 256
    LARGE_WORK = 65536  # items; so many are always worth sharing
    PUSH_COST = 6  # of pushing a message, against looking at an arc while pulling
    LIST_COST = 16  # of visiting a listed vertex, against passing over one in a scan

cdef double SIGNAL_SECONDS = 0.05
cdef double CROWDED_SECONDS = 1e-3
cdef double SLOW_SECONDS = 1e-4


def _before_fork():
    dismiss_threads()


os.register_at_fork(before=_before_fork)


cdef void* address(object array) except? NULL:
    return NULL if array is None else <void*><size_t>array.__array_interface__["data"][0]


cdef int fill_rows(Rows* rows, object given) except -1:
    starts, ends, neighbours, weights, rows.weight_type = given or (None, None, None, None, 0)
    rows.starts, rows.ends = address(starts), address(ends)
    rows.neighbours, rows.weights = address(neighbours), address(weights)
    rows.wide_offsets = starts is not None and starts.itemsize == 8
    return 0


cdef class Machine:
    """One run's arrays and threads. Use it in a `with` block, so that Ctrl-C reaches compiled code."""

    def __cinit__(self, int threads, size_t slot_size):
        self.threads = threads
        self.slot_size = slot_size
        self.workers = <Worker*>calloc(threads, sizeof(Worker))
        self.slots = <char*>calloc(MAX_CHUNKS, slot_size)
        if not self.workers or not self.slots:
            raise MemoryError()
        for thread in range(threads):
            self.workers[thread].fault.halt = &self.halt
        self.run.halt = &self.halt
        self.run.woken_count = &self.woken_count
        self.arrays = {}

    def __dealloc__(self):
        for thread in range(self.threads if self.workers else 0):
            ip_free_arena(&self.workers[thread].arena)
            free(self.workers[thread].found.at)
        free(self.workers)
        free(self.slots)

    def __enter__(self):
        if threading.current_thread() is threading.main_thread():
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                self.catching = catch_interrupts(&self.halt)
        return self

    def __exit__(self, *exception):
        if self.catching:
            release_interrupts()
        self.catching = False

    def set_graph(self, ids, outgoing, incoming, against, int64_t arcs, bint wide):
        self.arrays["graph"] = ids.codes, ids.rank_of, ids.index_of, outgoing, incoming
        self.run.vertex_count = self.run.ids.count = ids.count
        self.run.ids.first, self.run.ids.codes = ids.first, <int64_t*>address(ids.codes)
        self.run.ids.rank_of, self.run.ids.index_of = address(ids.rank_of), address(ids.index_of)
        fill_rows(&self.run.outgoing, outgoing)
        fill_rows(&self.run.incoming, incoming)
        self.run.side_count = len(against)
        for k in range(self.run.side_count):
            self.run.sides[k].against = against[k]
            self.run.sides[k].forward = self.run.incoming if against[k] else self.run.outgoing
            self.run.sides[k].backward = self.run.outgoing if against[k] else self.run.incoming
        self.arcs = arcs * self.run.side_count
        self.wide = wide
        cdef const Rows* rows = &self.run.sides[0].backward if self.run.sides[0].backward.starts else &self.run.sides[0].forward
        self.balance(rows, 0, self.run.ids.count, cost_before(rows, self.run.ids.count) // LEAST_CHUNK)

    def attach(self, **arrays):
        cdef void* pointer
        self.arrays.update(arrays)
        for name, array in arrays.items():
            pointer = address(array)
            slot_named(&self.run, name)[0] = pointer

    def configure(self, int64_t rounds=0, double threshold=0, bint pulling=False):
        self.run.rounds, self.run.threshold = rounds, threshold
        self.run.pulling = self.run.all_sent = pulling

    def attach_mutexes(self):
        self.attach(mutexes=np.empty(self.run.ids.count * sizeof(pthread_mutex_t), np.uint8))
        cdef int64_t v
        for v in range(self.run.ids.count):
            pthread_mutex_init(<pthread_mutex_t*>self.run.mutexes + v, NULL)

    def attach_out_weights(self):
        self.attach(out_weights=np.empty(self.run.ids.count))
        self.scan(<size_t>&sum_weights)

    def scan(self, size_t function, int64_t argument=-1):
        cdef Tally tally
        cdef bint shared = self.arcs + self.run.ids.count >= SHARED_WORK
        with nogil:
            tally = self.work(<Chunk>function, &argument if argument >= 0 else NULL, -1, shared)
            self.stopped()
        return tally.amount

    def span(self, size_t function):
        with nogil:
            self.work(<Chunk>function, NULL, self.run.ids.count, self.run.ids.count >= SHARED_WORK)
            self.stopped()

    def visit(self, size_t function, const int64_t[::1] listed, int64_t work):
        cdef Tally tally
        self.woken_count = 0
        with nogil:
            tally = self.work(<Chunk>function, &listed[0], listed.shape[0], work >= SHARED_WORK)
            self.stopped()
        return self.woken_count, tally.arcs

    def probe(self, size_t function, int64_t vertex, double amount):
        cdef Worker* worker = self.worker(0, False)
        worker.tally.amount = amount
        (<Chunk>function)(&self.run, worker, NULL, vertex, vertex + 1)
        return self.slots[:self.slot_size]

    def chunk_results(self):
        bounds = [self.bounds[k] for k in range(self.bound_count + 1)]
        return np.array(bounds), self.slots[:self.bound_count * self.slot_size]

    def fault(self):
        faults = [
            (self.workers[k].fault.vertex, self.workers[k].fault.site, self.workers[k].fault.details)
            for k in range(self.threads)
            if self.workers[k].fault.site
        ]
        if self.halt and not faults:
            PyErr_CheckSignals()
            raise KeyboardInterrupt
        return min(faults, default=None)

    cdef void balance(self, const Rows* rows, int64_t begin, int64_t count, int64_t wanted) noexcept:
        """Cut `count` rows, the first being that of vertex `begin`, into about `wanted` chunks of equal work."""
        cdef int64_t total = cost_before(rows, count), low, high, middle
        cdef int k, chunks = max(1, min(<int64_t>MAX_CHUNKS, wanted))
        self.bound_count, self.bounds[0] = 0, begin
        for k in range(1, chunks + 1):
            low, high = self.bounds[self.bound_count] - begin, count
            while low < high:
                middle = (low + high) // 2
                if k == chunks or cost_before(rows, middle) < total // chunks * k:
                    low = middle + 1
                else:
                    high = middle
            if begin + low > self.bounds[self.bound_count]:
                self.bound_count += 1
                self.bounds[self.bound_count] = begin + low

    cdef Worker* worker(self, int thread, bint shared) noexcept nogil:
        cdef Worker* worker = self.workers + thread
        worker.alone = not shared
        worker.tally = self.tallies
        worker.totals = self.slots
        return worker

    cdef Tally work(self, Chunk function, const int64_t* listed, int64_t count, bint shared) noexcept nogil:
        """Call `function` on even parts of `count` items, or with a count of -1 on the edge-balanced chunks.

        Each chunk has its own tally and totals, so their sums do not depend on which thread took which.
        """
        cdef int k, chunks = self.bound_count
        cdef Tally total
        cdef double started = openmp.omp_get_wtime()
        shared = shared and self.may_share(count if count >= 0 else self.run.ids.count + self.arcs // 8)
        if count >= 0:
            chunks = min(count, min(<int64_t>MAX_CHUNKS, max(count // 4096, 4 * self.threads)) if shared else 1)
        if shared and chunks > 1:
            for k in prange(chunks, schedule="dynamic", num_threads=self.threads):
                work_on(self, function, listed, count, k, chunks, self.worker(threadid(), True))
            self.account(started)
        else:
            for k in range(chunks):
                work_on(self, function, listed, count, k, chunks, self.worker(0, False))
        self.chunk_count = chunks
        memset(&total, 0, sizeof(Tally))
        for k in range(chunks):
            total.active += self.tallies[k].active
            total.awake += self.tallies[k].awake
            total.senders += self.tallies[k].senders
            total.arcs += self.tallies[k].arcs
            total.amount += self.tallies[k].amount
        return total

    cdef bint may_share(self, int64_t items) noexcept nogil:
        return self.threads > 1 and (items >= LARGE_WORK or openmp.omp_get_wtime() >= self.crowded_until)

    cdef void account(self, double started) noexcept nogil:
        """On a crowded machine a barrier may wait for a whole time slice. Small jobs then stay on one thread a while."""
        cdef double now = openmp.omp_get_wtime(), lost = now - started
        cdef int thread
        for thread in range(self.threads):
            lost -= self.workers[thread].busy
            self.workers[thread].busy = 0
        if lost > CROWDED_SECONDS:
            self.crowded_until = now + min(8 * lost, SIGNAL_SECONDS)

    cdef int stopped(self) except -1 nogil:
        """Whether a fault has ended the run. Lets Python's signal handlers run now and then."""
        if self.halt or openmp.omp_get_wtime() - self.checked_at > SIGNAL_SECONDS:
            with gil:
                PyErr_CheckSignals()
            self.checked_at = openmp.omp_get_wtime()
        return self.halt


cdef inline void work_on(
    Machine m, Chunk function, const int64_t* listed, int64_t count, int k, int chunks, Worker* worker
) noexcept nogil:
    worker.tally = m.tallies + k
    worker.totals = m.slots + k * m.slot_size
    memset(worker.tally, 0, sizeof(Tally))
    if ip_halting(&m.halt):
        return
    cdef double started = 0 if worker.alone else openmp.omp_get_wtime()
    if count < 0:
        function(&m.run, worker, listed, m.bounds[k], m.bounds[k + 1])
    else:
        function(&m.run, worker, listed, count * k // chunks, count * (k + 1) // chunks)
    flush_woken(&m.run, worker)
    if not worker.alone:
        worker.busy += openmp.omp_get_wtime() - started


cdef void** slot_named(Run* run, str name) except NULL:
    if name == "parameters": return <void**>&run.parameters
    if name == "totals": return <void**>&run.totals
    if name == "out_weights": return <void**>&run.out_weights
    if name == "values": return &run.values
    if name == "held": return &run.held
    if name == "halted": return <void**>&run.halted
    if name == "published": return &run.published
    if name == "inbox": return &run.inbox
    if name == "next_inbox": return &run.next_inbox
    if name == "mail": return <void**>&run.mail
    if name == "next_mail": return <void**>&run.next_mail
    if name == "mutexes": return &run.mutexes
    if name == "woken": return <void**>&run.woken
    if name == "outbox": return &run.outbox
    if name == "next_outbox": return &run.next_outbox
    if name == "sent": return <void**>&run.sent
    if name == "next_sent": return <void**>&run.next_sent
    if name == "labels": return &run.labels
    raise KeyError(name)


cdef void sum_weights(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    cdef int64_t v, arc
    cdef double total
    for v in range(begin, end):
        total = 0
        for arc in range(row_start(&run.outgoing, v), row_end(&run.outgoing, v)):
            total += weight_at(&run.outgoing, arc)
        (<double*>run.out_weights)[v] = total


cdef inline void mark(const Run* run, Worker* worker, const int64_t* senders, int64_t count, bint wide) noexcept nogil:
    cdef const Rows* rows
    cdef int64_t position, arc, receiver
    cdef int k
    for position in range(count):
        for k in range(run.side_count):
            rows = &run.sides[k].forward
            for arc in range(row_start(rows, senders[position]), row_end(rows, senders[position])):
                receiver = neighbour_at(rows, arc, wide)
                if not ip_peek(run.next_mail + receiver) and not ip_exchange(run.next_mail + receiver, IP_FULL):
                    wake(run, worker, receiver)


cdef void mark_narrow(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    mark(run, worker, listed + begin, end - begin, False)


cdef void mark_wide(const Run* run, Worker* worker, const int64_t* listed, int64_t begin, int64_t end) noexcept nogil:
    mark(run, worker, listed + begin, end - begin, True)


cdef class Supersteps:
    """Strict supersteps. Before each, it chooses to push or pull the last one's broadcasts, and to list or scan."""

    cdef Machine m
    cdef History history
    cdef Chunk compute, scatter, mark
    cdef Merge merge
    cdef size_t totals_size
    cdef bint pulls, always_listed, slow
    cdef Tally last
    cdef object lists
    cdef int64_t* active
    cdef int64_t* senders
    cdef int64_t active_count, sender_count  # -1 where they were not listed
    cdef readonly int64_t count, pulled, listed
    cdef readonly bint finished

    def __init__(self, Machine m, entries, size_t totals_size, bint pulls, bint always_listed, History history=None):
        self.m, self.history = m, history
        self.compute = <Chunk><size_t>entries["compute_chunk"]
        self.merge = <Merge><size_t>entries["merge_totals"]
        if m.run.sides[0].forward.neighbours and m.run.sides[m.run.side_count - 1].forward.neighbours:
            self.scatter = <Chunk><size_t>entries.get("scatter_chunk", 0)
            self.mark = mark_wide if m.wide else mark_narrow
        self.totals_size, self.pulls, self.always_listed = totals_size, pulls, always_listed
        self.lists = [np.empty(m.run.ids.count, np.int64) for _ in range(3)]  # only what is used takes memory
        self.active = <int64_t*>address(self.lists[0])
        self.senders = <int64_t*>address(self.lists[1])
        m.attach(woken=self.lists[2])
        m.woken_count = m.run.superstep = 0
        self.active_count = -1
        self.last.awake = m.run.ids.count
        self.finished = m.run.ids.count == 0

    @property
    def active_vertices(self):
        return self.last.active

    def advance(self, int64_t limit):
        with nogil:
            while self.count < limit and not self.finished and not self.m.stopped():
                self.step()

    def admit(self, const int64_t[::1] senders, int64_t arcs, int64_t count):
        """Go on after `count` supersteps, with the mail and the senders' broadcasts that were put in from outside."""
        cdef int64_t position
        if self.active_count + senders.shape[0] > self.m.run.ids.count:
            self.active_count = -1
        for position in range(senders.shape[0] if self.active_count >= 0 else 0):
            self.active[self.active_count] = senders[position]
            self.active_count += 1
        self.last.senders += senders.shape[0]
        self.last.arcs += arcs
        self.count = self.m.run.superstep = count
        self.finished = self.last.awake == 0 and self.last.senders == 0 and self.m.woken_count == 0

    cdef void step(self) noexcept nogil:
        cdef Run* run = &self.m.run
        cdef bint unmarked = self.deliver()
        cdef double start = openmp.omp_get_wtime()
        cdef int k
        run.inbox, run.next_inbox = run.next_inbox, run.inbox
        run.mail, run.next_mail = run.next_mail, run.mail
        run.has_mail = self.m.woken_count > 0
        if self.always_listed or not unmarked and (self.last.awake + self.m.woken_count) * LIST_COST < run.ids.count:
            self.list_active()
            self.last = self.m.work(self.compute, self.active, self.active_count, self.slow or self.active_count >= 512)
            self.listed += 1
        else:
            self.m.woken_count, self.active_count = 0, -1
            self.last = self.m.work(self.compute, NULL, -1, self.slow or run.ids.count + self.m.arcs >= SHARED_WORK)
        self.slow = openmp.omp_get_wtime() - start > SLOW_SECONDS  # a few vertices may have much to do
        if run.pulling:
            self.forget_senders()
        run.outbox, run.next_outbox = run.next_outbox, run.outbox
        run.sent, run.next_sent = run.next_sent, run.sent
        memset(<void*>run.totals, 0, self.totals_size)
        for k in range(self.m.chunk_count):
            self.merge(<void*>run.totals, self.m.slots + k * self.m.slot_size)
        # Without stored counts, a broadcast along no edge looks like a message. Nobody is active after it.
        self.count += self.last.active > 0
        if self.last.active and self.history is not None:
            self.history.add(self.last.active)
        run.superstep = self.count
        self.finished = self.last.awake == 0 and self.last.senders == 0 and self.m.woken_count == 0

    cdef bint deliver(self) noexcept nogil:
        """Push the broadcasts, or get ready to pull them. Returns whether any vertex might be a receiver."""
        cdef Run* run = &self.m.run
        cdef int64_t arcs = self.last.arcs
        cdef bint counted = run.sides[0].forward.starts and run.sides[run.side_count - 1].forward.starts
        run.all_sent = counted and arcs == self.m.arcs
        cdef bint dense = run.all_sent or arcs * PUSH_COST > self.m.arcs + run.ids.count
        run.pulling = self.last.senders and self.pulls and (dense or not self.scatter)
        self.pulled += run.pulling
        self.sender_count = -1
        if not self.last.senders or run.pulling and not (self.mark and (self.always_listed or not dense)):
            return run.pulling
        self.sender_count = self.select(run.sent, 1, NULL, self.senders)
        self.m.work(self.mark if run.pulling else self.scatter, self.senders, self.sender_count, arcs >= SHARED_WORK)
        if not run.pulling:
            self.forget_senders()
        return False

    cdef void forget_senders(self) noexcept nogil:
        cdef int64_t position
        if self.sender_count < 0:
            memset(self.m.run.sent, 0, self.m.run.ids.count)
        for position in range(self.sender_count):
            self.m.run.sent[self.senders[position]] = 0

    cdef void list_active(self) noexcept nogil:
        """Those that were woken, and those that did not halt."""
        cdef Run* run = &self.m.run
        cdef int64_t count = self.m.woken_count
        if self.last.awake:
            count += self.select(run.halted, 0, run.mail if run.has_mail else NULL, run.woken + count)
        self.active, run.woken = run.woken, self.active
        self.active_count, self.m.woken_count = count, 0

    cdef int64_t select(self, const uint8_t* flags, uint8_t wanted, const uint8_t* unless, int64_t* into) noexcept nogil:
        """List the vertices of the last superstep whose flag, which is 0 or 1, is as wanted."""
        cdef uint64_t word, unwanted = 0x0101010101010101ULL * (1 - wanted)
        cdef int64_t v, position = 0, found = 0
        cdef int64_t end = self.active_count if self.active_count >= 0 else self.m.run.ids.count
        while position < end:
            if self.active_count < 0 and position % 8 == 0 and position + 8 <= end:
                memcpy(&word, flags + position, 8)
                if word == unwanted:
                    position += 8
                    continue
            v = self.active[position] if self.active_count >= 0 else position
            if flags[v] == wanted and not (unless and unless[v]):
                into[found] = v
                found += 1
            position += 1
        return found
