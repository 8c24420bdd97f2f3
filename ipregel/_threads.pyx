"""Starts OpenMP's threads ahead of the work. OpenMP itself ends the process when it cannot start one."""

import os

cdef extern from *:
    """
    #include <errno.h>
    #include <omp.h>
    #include <pthread.h>
    #include <stdlib.h>

    /* A thread's last team waits for its next. GNU OpenMP ends the members that a smaller team does not need. */
    static __thread int team_size = 1, departures_seen;
    static int departures;
    static pthread_key_t member;

    static void depart(void *unused) { __atomic_fetch_add(&departures, 1, __ATOMIC_RELAXED); }
    static int watch_members(void) { return pthread_key_create(&member, depart); }

    static void *wait_at(void *gate) {
        pthread_mutex_lock((pthread_mutex_t *)gate);
        pthread_mutex_unlock((pthread_mutex_t *)gate);
        return NULL;
    }

    /* Whether so many more threads can be alive at once: 0, or the reason why not. */
    static int try_threads(int count, size_t stack) {
        pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
        pthread_attr_t attributes;
        pthread_t *threads = (pthread_t *)malloc(count * sizeof(pthread_t));
        int alive = 0, error = threads ? pthread_attr_init(&attributes) : ENOMEM;
        if (!error) {
            if (stack) pthread_attr_setstacksize(&attributes, stack);
            pthread_mutex_lock(&gate);
            while (alive < count && !(error = pthread_create(threads + alive, &attributes, wait_at, &gate))) alive++;
            pthread_mutex_unlock(&gate);
            while (alive) pthread_join(threads[--alive], NULL);
            pthread_attr_destroy(&attributes);
        }
        free(threads);
        return error;
    }

    static int start_team(int size, size_t stack) {
        int gone = __atomic_load_n(&departures, __ATOMIC_RELAXED), joined = 0, error;
        team_size = team_size > gone - departures_seen ? team_size - (gone - departures_seen) : 1;
        departures_seen = gone;
        if (size <= team_size) return 0;
        if ((error = try_threads(size - team_size, stack))) return error;
    #pragma omp parallel num_threads(size) reduction(+ : joined)
        {
            if (omp_get_thread_num()) pthread_setspecific(member, &member);
            joined++;
        }
        team_size = joined;
        return 0;
    }
    """
    int team_size
    int watch_members()
    int start_team(int size, size_t stack) nogil


def start(int count, size_t stack):
    """0, or the number of the error. A `stack` of 0 is the system's own size."""
    cdef int error
    with nogil:
        error = start_team(count, stack)
    return error


def _forget():
    global team_size
    team_size = 1


if watch_members():
    raise MemoryError
os.register_at_fork(before=_forget)  # the core dismisses the team then
