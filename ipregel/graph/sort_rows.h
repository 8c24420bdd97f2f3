// Stable sorting of adjacency rows. A weight is `width` opaque bytes that follow their neighbour.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <new>
#include <vector>

namespace ipregel {

// The usual widths get a plain move in place of a call.
inline void copy_weight(uint8_t *to, const uint8_t *from, size_t width) {
    switch (width) {
        case 0: break;
        case 1: *to = *from; break;
        case 2: std::memcpy(to, from, 2); break;
        case 4: std::memcpy(to, from, 4); break;
        case 8: std::memcpy(to, from, 8); break;
        default: std::memcpy(to, from, width);
    }
}

template <class Index>
struct Arc {
    Index neighbour;
    const uint8_t *weight;
} __attribute__((packed));

inline uint32_t key(uint32_t neighbour) { return neighbour; }
inline uint64_t key(uint64_t neighbour) { return neighbour; }
template <class Index>
Index key(const Arc<Index> &arc) { return arc.neighbour; }

template <class Item>
void insertion_sort(Item *items, size_t count) {
    for (size_t i = 1; i < count; i++) {
        Item item = items[i];
        size_t place = i;
        for (; place > 0 && key(items[place - 1]) > key(item); place--) items[place] = items[place - 1];
        items[place] = item;
    }
}

// Least digit first. Short rows take narrow digits, since every pass also walks all the buckets.
template <class Item>
void sort_items(Item *items, size_t count, int bits, std::vector<Item> &spare) {
    if (count <= 32) return insertion_sort(items, count);
    if (spare.size() < count) spare.resize(count);
    const int widest = count < 96 ? 6 : count < 1024 ? 8 : 11;
    const int passes = (bits + widest - 1) / widest, digit = (bits + passes - 1) / passes;
    const size_t mask = (size_t(1) << digit) - 1;
    size_t starts[1 << 11];
    Item *from = items, *to = spare.data();
    for (int shift = 0; shift < bits; shift += digit) {
        std::fill_n(starts, mask + 1, 0);
        for (size_t i = 0; i < count; i++) starts[key(from[i]) >> shift & mask]++;
        for (size_t bucket = 0, total = 0; bucket <= mask; bucket++) {
            total += starts[bucket];
            starts[bucket] = total - starts[bucket];
        }
        for (size_t i = 0; i < count; i++) to[starts[key(from[i]) >> shift & mask]++] = from[i];
        std::swap(from, to);
    }
    if (from != items) std::copy_n(from, count, items);
}

// Sorts rows `first` to `last`, whose neighbours have at most `bits` bits. Parallel arcs keep their order, or with
// `by_weight` take that of their weights' bytes. False if memory ran out.
template <class Offset, class Index>
bool sort_rows(const Offset *offsets, Index *neighbours, uint8_t *weights, size_t width, size_t first, size_t last,
               int bits, bool by_weight) try {
    std::vector<Index> spare;
    std::vector<Arc<Index>> arcs, spare_arcs;
    std::vector<uint8_t> unsorted;
    for (size_t row = first; row < last; row++) {
        Index *items = neighbours + offsets[row];
        const size_t count = offsets[row + 1] - offsets[row];
        if (!by_weight && std::is_sorted(items, items + count)) continue;
        if (width == 0) {
            sort_items(items, count, bits, spare);
            continue;
        }
        uint8_t *row_weights = weights + offsets[row] * width;
        unsorted.assign(row_weights, row_weights + count * width);
        arcs.resize(count);
        for (size_t i = 0; i < count; i++) arcs[i] = {items[i], unsorted.data() + i * width};
        if (by_weight) {
            std::sort(arcs.begin(), arcs.end(), [width](const Arc<Index> &a, const Arc<Index> &b) {
                return key(a) != key(b) ? key(a) < key(b) : std::memcmp(a.weight, b.weight, width) < 0;
            });
        } else {
            sort_items(arcs.data(), count, bits, spare_arcs);
        }
        for (size_t i = 0; i < count; i++) {
            items[i] = arcs[i].neighbour;
            copy_weight(row_weights + i * width, arcs[i].weight, width);
        }
    }
    return true;
} catch (const std::bad_alloc &) {
    return false;
}

}  // namespace ipregel
