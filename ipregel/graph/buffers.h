/* Scratch arrays for batches, which may be huge and are often made afresh. */
#ifndef IPREGEL_BUFFERS_H
#define IPREGEL_BUFFERS_H

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <vector>

namespace mutation {

/* GCC drops a function that only prefetches, as having no effect. The empty assembly is one. */
inline void prefetch(const void *address) {
    __builtin_prefetch(address);
    asm volatile("");
}

inline void prefer_huge_pages(void *data, size_t bytes) {
#ifdef MADV_HUGEPAGE
    if (bytes < 1 << 22) return;
    size_t before = (size_t)data % getpagesize();
    madvise((char *)data - before, before + bytes, MADV_HUGEPAGE);
#endif
}

/* Faulting small pages in, and clearing them a second time, would cost more than the work that is done in them. */
template <class T> struct Uncleared : std::allocator<T> {
    template <class U> struct rebind {
        using other = Uncleared<U>;
    };
    T *allocate(size_t count) {
        T *data = std::allocator<T>::allocate(count);
        prefer_huge_pages(data, count * sizeof(T));
        return data;
    }
    template <class U, class... Given> void construct(U *at, Given &&...given) {
        if constexpr (sizeof...(Given)) new (at) U(std::forward<Given>(given)...);
        else new (at) U;
    }
};

/* A vector whose `resize` leaves the new items unset. */
template <class T> using Buffer = std::vector<T, Uncleared<T>>;

/* A stable sort by digits, for keys from 0 to below `limit`. */
template <class T, class Key> void sort_by_key(Buffer<T> &items, Buffer<T> &spare, int64_t limit, Key key) {
    int bits = 64 - __builtin_clzll(std::max<int64_t>(limit - 1, 1)), most = items.size() < 1 << 14 ? 8 : 12;
    int passes = (bits + most - 1) / most, width = (bits + passes - 1) / passes;
    std::vector<size_t> places((1 << width) + 1);
    spare.resize(items.size());
    for (int shift = 0; shift < bits; shift += width) {
        auto digit = [&](const T &item) { return key(item) >> shift & ((1 << width) - 1); };
        std::fill(places.begin(), places.end(), 0);
        for (const T &item : items) places[digit(item) + 1]++;
        for (size_t k = 1; k < places.size(); k++) places[k] += places[k - 1];
        for (const T &item : items) spare[places[digit(item)]++] = item;
        items.swap(spare);
    }
}

}  // namespace mutation

#endif
