/* What Cython cannot say: atomic operations, and the small buffers that a worker owns. */
#ifndef IPREGEL_RUNTIME_H
#define IPREGEL_RUNTIME_H

#include <sched.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define IP_INLINE static inline __attribute__((always_inline, unused))
#define IP_COLD static __attribute__((noinline, cold, unused))
#define ip_rarely(condition) __builtin_expect(!!(condition), 0)
#define ip_prefetch(address) __builtin_prefetch(address)

/* Faults. Compiled code never unwinds: it records the first fault, goes on with a harmless value, and raises the
   `halt` flag that every loop polls. The engine then discards the run. */

enum { IP_OUT_OF_MEMORY = -1 };

typedef struct {
    int64_t site; /* 0 while there is none */
    int64_t vertex;
    int64_t details[4];
    int *halt;
} Fault;

typedef struct {
    Fault *fault;
    int64_t site, vertex;
} Place;

IP_COLD void ip_record(Fault *fault, int64_t site, int64_t vertex, int64_t a, int64_t b, int64_t c, int64_t d) {
    if (fault->site) return;
    *fault = (Fault){site, vertex, {a, b, c, d}, fault->halt};
    __atomic_store_n(fault->halt, 1, __ATOMIC_RELAXED);
}

/* Takes the place apart: a struct passed to a real call would be built in memory, even where nothing fails. */
IP_INLINE void ip_fail(Place at, int64_t a, int64_t b, int64_t c, int64_t d) {
    ip_record(at.fault, at.site, at.vertex, a, b, c, d);
}

IP_COLD void ip_out_of_memory(Fault *fault) { ip_fail((Place){fault, IP_OUT_OF_MEMORY, -1}, 0, 0, 0, 0); }
IP_INLINE int ip_halting(const int *halt) { return ip_rarely(__atomic_load_n(halt, __ATOMIC_RELAXED)); }

/* Atomic access to anything of 1, 2, 4 or 8 bytes. `size` is a constant wherever this is inlined. */

#define IP_BY_SIZE(size, action) \
    switch (size) { \
        case 1: { typedef uint8_t word; action; } break; \
        case 2: { typedef uint16_t word; action; } break; \
        case 4: { typedef uint32_t word; action; } break; \
        case 8: { typedef uint64_t word; action; } break; \
    }

IP_INLINE void ip_load(const void *slot, void *into, size_t size) {
    IP_BY_SIZE(size, word seen = __atomic_load_n((const word *)slot, __ATOMIC_RELAXED); memcpy(into, &seen, sizeof seen))
}

/* Replaces *slot by *wanted if it still equals *seen; otherwise updates *seen. */
IP_INLINE int ip_swap(void *slot, void *seen, const void *wanted, size_t size) {
    int done = 0;
    IP_BY_SIZE(size, word before; word after; memcpy(&before, seen, sizeof before); memcpy(&after, wanted, sizeof after);
               done = __atomic_compare_exchange_n((word *)slot, &before, after, 0, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
               if (!done) memcpy(seen, &before, sizeof before))
    return done;
}

#define ip_add(counter, amount) __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED)
#define ip_or(word, bits) __atomic_fetch_or(word, bits, __ATOMIC_RELAXED)
#define ip_peek(flag) __atomic_load_n(flag, __ATOMIC_ACQUIRE)
#define ip_publish(flag, state) __atomic_store_n(flag, state, __ATOMIC_RELEASE)
#define ip_exchange(flag, state) __atomic_exchange_n(flag, state, __ATOMIC_SEQ_CST)

/* A mailbox's flag is also its spinlock. */
enum { IP_EMPTY, IP_FULL, IP_BUSY };

/* Takes the flag and returns what it was. Yields, since with more threads than cores the holder may be asleep. */
IP_INLINE uint8_t ip_acquire(uint8_t *flag) {
    uint8_t state;
    for (int spins = 0; ip_peek(flag) == IP_BUSY || (state = ip_exchange(flag, IP_BUSY)) == IP_BUSY; spins++)
        if (spins > 64) sched_yield();
    return state;
}

/* Scratch memory for one vertex's work. Blocks that were outgrown stay alive, chained, as views may point there. */

typedef struct {
    char *block;
    size_t used, size;
} Arena;

enum { IP_ALIGN = 32 };

IP_COLD int ip_grow_arena(Arena *arena, size_t bytes) {
    size_t size = 2 * (arena->size + bytes) + 65536;
    char *block = (char *)malloc(size + IP_ALIGN);
    if (!block) return 0;
    *(char **)block = arena->block;
    arena->block = block;
    arena->size = size;
    return 1;
}

/* `used` carries over into a new block, so a mark taken earlier stays a valid one to return to. */
IP_INLINE void *ip_allocate(Arena *arena, Fault *fault, size_t bytes) {
    bytes = (bytes + IP_ALIGN) / IP_ALIGN * IP_ALIGN;
    if (ip_rarely(bytes > arena->size - arena->used) && !ip_grow_arena(arena, bytes)) {
        ip_out_of_memory(fault);
        return NULL;
    }
    arena->used += bytes;
    return arena->block + IP_ALIGN + arena->used - bytes;
}

IP_INLINE void ip_free_arena(Arena *arena) {
    for (char *older; arena->block; arena->block = older) {
        older = *(char **)arena->block;
        free(arena->block);
    }
}

/* A growing list of vertices, each with its priority. */

typedef struct {
    int64_t vertex;
    double key;
} Entry;

typedef struct {
    Entry *at;
    int64_t count, room;
} Entries;

IP_COLD int ip_grow_entries(Entries *list, Fault *fault) {
    int64_t room = 2 * list->room + 64;
    Entry *at = (Entry *)realloc(list->at, room * sizeof(Entry));
    if (!at) {
        ip_out_of_memory(fault);
        return 0;
    }
    list->at = at;
    list->room = room;
    return 1;
}

IP_INLINE void ip_append(Entries *list, Fault *fault, int64_t vertex, double key) {
    if (list->count < list->room || ip_grow_entries(list, fault)) list->at[list->count++] = (Entry){vertex, key};
}

#endif
