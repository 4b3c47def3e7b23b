/* A bucket sort: one pass over memory, then buckets that fit the cache. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "../compiler.h"
#include "sorted_sums.h"

enum { INSERTION_LIMIT = 24, MOST_BUCKETS = 4096, FIRST_BUCKET_SIZE = 512, EVEN_LEVELS = 3 };

/* Buckets of equal width suit most data. Past EVEN_LEVELS of recursion they split the number's
 * bit pattern instead, as a radix sort does, which bounds the depth however heavy the tails. */
typedef struct {
    int even, shift;
    double low, scale;
    uint64_t low_bits;
    ptrdiff_t count;
} buckets;

/* Maps doubles to unsigned integers in the same order. */
static inline uint64_t ordered_bits(double value)
{
    uint64_t bits;
    value += 0.0; /* makes -0 equal to +0 */
    memcpy(&bits, &value, sizeof bits);
    return bits >> 63 ? ~bits : bits | UINT64_C(1) << 63;
}

static buckets choose_buckets(double low, double high, ptrdiff_t wanted, int level)
{
    buckets b = {0, 0, low, 0.0, ordered_bits(low), wanted < MOST_BUCKETS ? wanted : MOST_BUCKETS};
    b.scale = ((double)b.count - 0.5) / (high - low);
    b.even = level < EVEN_LEVELS && isnormal(b.scale);
    while (!b.even && (ordered_bits(high) - b.low_bits) >> b.shift >= (uint64_t)b.count)
        b.shift++;
    return b;
}

static inline ptrdiff_t bucket_of(const buckets *b, double position)
{
    return b->even ? (ptrdiff_t)((position - b->low) * b->scale)
                   : (ptrdiff_t)((ordered_bits(position) - b->low_bits) >> b->shift);
}

static void insertion_sort(mdd_point *points, ptrdiff_t n)
{
    for (ptrdiff_t i = 1; i < n; i++) {
        if (points[i].position >= points[i - 1].position)
            continue;
        mdd_point moved = points[i];
        ptrdiff_t j = i;
        for (; j > 0 && points[j - 1].position > moved.position; j--)
            points[j] = points[j - 1];
        points[j] = moved;
    }
}

static void counts_to_starts(uint32_t *counts, ptrdiff_t count)
{
    uint32_t start = 0;
    for (ptrdiff_t k = 0; k < count; k++) {
        uint32_t size = counts[k];
        counts[k] = start;
        start += size;
    }
}

static void sort_points(mdd_point *points, ptrdiff_t n, mdd_point *spare, int level)
{
    if (n <= INSERTION_LIMIT) {
        insertion_sort(points, n);
        return;
    }
    double low = points[0].position, high = low;
    for (ptrdiff_t i = 0; i < n; i++) {
        low = points[i].position < low ? points[i].position : low;
        high = points[i].position > high ? points[i].position : high;
    }
    if (low == high)
        return;

    const buckets b = choose_buckets(low, high, 2 * n, level);
    uint32_t ends[MOST_BUCKETS];
    memset(ends, 0, (size_t)b.count * sizeof *ends);
    memcpy(spare, points, (size_t)n * sizeof *points);
    for (ptrdiff_t i = 0; i < n; i++)
        ends[bucket_of(&b, spare[i].position)]++;
    counts_to_starts(ends, b.count);
    for (ptrdiff_t i = 0; i < n; i++)
        points[ends[bucket_of(&b, spare[i].position)]++] = spare[i];
    for (ptrdiff_t k = 0, start = 0; k < b.count; start = ends[k++])
        if (ends[k] - start > INSERTION_LIMIT)
            sort_points(points + start, ends[k] - start, spare, level + 1);
    insertion_sort(points, n); /* finishes all the small buckets in one pass */
}

void mdd_sort_positions(const double *positions, ptrdiff_t n, mdd_point *sorted, mdd_point *spare)
{
    double low = positions[0], high = low;
    for (ptrdiff_t i = 0; i < n; i++) {
        low = positions[i] < low ? positions[i] : low;
        high = positions[i] > high ? positions[i] : high;
    }
    const buckets b = choose_buckets(low, high, 2 + n / FIRST_BUCKET_SIZE, 0);
    uint32_t ends[MOST_BUCKETS];
    memset(ends, 0, (size_t)b.count * sizeof *ends);
    for (ptrdiff_t i = 0; i < n; i++)
        ends[bucket_of(&b, positions[i])]++;
    counts_to_starts(ends, b.count);
    for (ptrdiff_t i = 0; i < n; i++) {
        ptrdiff_t place = ends[bucket_of(&b, positions[i])]++;
        PREFETCH(sorted + (place + 4 < n ? place + 4 : place));
        sorted[place] = (mdd_point){positions[i], i};
    }
    for (ptrdiff_t k = 0, start = 0; k < b.count; start = ends[k++])
        sort_points(sorted + start, ends[k] - start, spare, 1);
}
