/* Python's arithmetic, where C's differs. Narrow types are computed at 64 bits and cast back. */
#include <math.h>

#include "runtime.h"

#define IP_FAIL_IF(condition) \
    if (ip_rarely(condition)) { \
        ip_fail(at, 0, 0, 0, 0); \
        return 0; \
    }

IP_INLINE int64_t ip_bits(double x) {
    int64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

IP_INLINE double ip_truediv_f(Place at, double a, double b) {
    if (ip_rarely(b == 0)) ip_fail(at, 0, 0, 0, 0);
    return a / b; /* on both paths, so that it can be hoisted out of a loop */
}

IP_INLINE double ip_per(Place at, double a, int64_t count) {
    if (ip_rarely(count == 0)) ip_fail(at, 0, 0, 0, 0);
    return a / count;
}

IP_INLINE int64_t ip_floordiv_i(Place at, int64_t a, int64_t b) {
    IP_FAIL_IF(b == 0)
    if (b == -1) return -a; /* the least integer divided by -1 would trap */
    return a / b - (a % b != 0 && (a < 0) != (b < 0));
}

IP_INLINE int64_t ip_mod_i(Place at, int64_t a, int64_t b) {
    IP_FAIL_IF(b == 0)
    int64_t rest = b == -1 ? 0 : a % b;
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

IP_INLINE uint64_t ip_floordiv_u(Place at, uint64_t a, uint64_t b) {
    IP_FAIL_IF(b == 0)
    return a / b;
}

IP_INLINE uint64_t ip_mod_u(Place at, uint64_t a, uint64_t b) {
    IP_FAIL_IF(b == 0)
    return a % b;
}

IP_INLINE double ip_mod_f(Place at, double a, double b) {
    IP_FAIL_IF(b == 0)
    double rest = fmod(a, b);
    return rest == 0 ? copysign(0, b) : (rest < 0) != (b < 0) ? rest + b : rest;
}

/* Derived from the exact remainder, as floor(a / b) is wrong where the division rounds up to a whole number. */
IP_INLINE double ip_floordiv_f(Place at, double a, double b) {
    IP_FAIL_IF(b == 0)
    double rest = fmod(a, b), quotient = (a - rest) / b - (rest != 0 && (rest < 0) != (b < 0));
    if (quotient == 0) return copysign(0, a / b);
    return floor(quotient) + (quotient - floor(quotient) > 0.5);
}

IP_INLINE uint64_t ip_pow_u(Place at, uint64_t base, uint64_t exponent) {
    uint64_t power = 1;
    for (; exponent; exponent >>= 1, base *= base)
        if (exponent & 1) power *= base;
    return power;
}

IP_INLINE int64_t ip_pow_i(Place at, int64_t base, int64_t exponent) {
    IP_FAIL_IF(exponent < 0)
    return ip_pow_u(at, base, exponent);
}

/* Python's rule for `math`: a NaN or an infinity may come out only where one went in. */
IP_INLINE double ip_checked(Place at, double result, double a, double b) {
    IP_FAIL_IF(!isfinite(result) && (isnan(result) ? !isnan(a) && !isnan(b) : isfinite(a) && isfinite(b)))
    return result;
}

IP_INLINE double ip_call1(Place at, double (*function)(double), double a) { return ip_checked(at, function(a), a, 0); }

IP_INLINE double ip_call2(Place at, double (*function)(double, double), double a, double b) {
    return ip_checked(at, function(a, b), a, b);
}

IP_INLINE double ip_pow_f(Place at, double a, double b) { return ip_checked(at, pow(a, b), a, b); }
static inline double ip_ldexp(double x, double exponent) { return ldexp(x, (int)fmax(-1e6, fmin(exponent, 1e6))); }

IP_INLINE uint64_t ip_lshift_u(Place at, uint64_t a, uint64_t count) { return count < 64 ? a << count : 0; }
IP_INLINE uint64_t ip_rshift_u(Place at, uint64_t a, uint64_t count) { return count < 64 ? a >> count : 0; }

IP_INLINE int64_t ip_lshift_i(Place at, int64_t a, int64_t count) {
    IP_FAIL_IF(count < 0)
    return ip_lshift_u(at, a, count);
}

IP_INLINE int64_t ip_rshift_i(Place at, int64_t a, int64_t count) {
    IP_FAIL_IF(count < 0)
    return a >> (count < 63 ? count : 63);
}

IP_INLINE int64_t ip_abs(int64_t a) { return a < 0 ? -a : a; }

/* int(x), wrapped to 64 bits. */
IP_INLINE int64_t ip_truncate(Place at, double x) {
    if (fabs(x) < 0x1p63) return (int64_t)x;
    IP_FAIL_IF(!isfinite(x))
    uint64_t low = (uint64_t)fmod(fabs(x), 0x1p64);
    return x < 0 ? -low : low;
}

/* Beyond 2**53 a float may be an integer that has already lost its last digits. */
IP_INLINE int64_t ip_exact(Place at, double x) {
    if (fabs(x) <= 0x1p53 && (double)(int64_t)x == x) return (int64_t)x;
    ip_fail(at, ip_bits(x), 0, 0, 0);
    return 0;
}

IP_INLINE uint64_t ip_range_length(int64_t start, int64_t stop, int64_t step) {
    if (step > 0) return start < stop ? ((uint64_t)stop - start - 1) / step + 1 : 0;
    return step < 0 && start > stop ? ((uint64_t)start - stop - 1) / -(uint64_t)step + 1 : 0;
}

/* A bound of a slice, moved into the array. */
IP_INLINE int64_t ip_bound(int64_t bound, int64_t length, int64_t step) {
    if (bound < 0) return bound + length < 0 ? -(step < 0) : bound + length;
    return bound >= length ? length - (step < 0) : bound;
}

/* The number of elements, with one more axis. */
IP_INLINE int64_t ip_size(Place at, int64_t size, int64_t length) {
    if ((uint64_t)length <= INT32_MAX && size * length <= INT32_MAX) return size * length;
    ip_fail(at, length, 0, 0, 0);
    return 0;
}

IP_INLINE size_t ip_aligned(size_t offset, size_t alignment) { return (offset + alignment - 1) / alignment * alignment; }

#define ip_move(to, from, count) memmove(to, from, (count) * sizeof *(to))

/* The position that an index means, or -1. */
IP_INLINE int64_t ip_position(Place at, int64_t index, int64_t length) {
    int64_t position = index < 0 ? index + length : index;
    if ((uint64_t)position < (uint64_t)length) return position;
    ip_fail(at, index, length, 0, 0);
    return -1;
}
