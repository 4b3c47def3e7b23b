#include "packing.h"

#include <float.h>
#include <math.h>

#include "../compiler.h"

enum { SPAN_EXPONENT = 200, SINGLE_SPAN_EXPONENT = 50, CHUNK_ROWS = 128 };

/* Every panel is a multiple of this many rows, which a loop of fixed length copies together. */
enum { RUN = 4 };

/* The packed bandwidth is cut down to 2 to this power, so that the square of the rate is normal.
 * Every weight is then 1 to rounding, and a further widening only scales the gradient. */
enum { BANDWIDTH_EXPONENT = 100, SINGLE_BANDWIDTH_EXPONENT = 40 };

/* Given to a column of zeros. Even added to the largest exponent, it is below any sum of two. */
enum { ZERO_EXPONENT = -4000 };

/* A power of two as three factors, since it may itself be outside the range of a double. */
typedef struct {
    double a, b, c;
} power;

static power power_of_two(int exponent)
{
    if (-1000 < exponent && exponent < 1000)
        return (power){ldexp(1.0, exponent), 1.0, 1.0};
    /* Past these bounds every product overflows or underflows, and so would a factor. */
    exponent = exponent > 3000 ? 3000 : exponent < -3000 ? -3000 : exponent;
    int third = exponent / 3;
    return (power){ldexp(1.0, third), ldexp(1.0, third), ldexp(1.0, exponent - 2 * third)};
}

static inline double times(double value, power p) { return value * p.a * p.b * p.c; }

/* Up to CHUNK_ROWS values of one column. Sweeps go a chunk of rows at a time, which stays in the
 * cache whatever the strides. */
typedef struct {
    const double *values;
    ptrdiff_t step, rows;
} chunk;

/* Floats are widened into `buffer`. */
static chunk read_chunk(const mdd_matrix *a, ptrdiff_t first, ptrdiff_t column, double *buffer)
{
    const ptrdiff_t start = first * a->row_step + column * a->column_step;
    const ptrdiff_t rows = a->rows - first < CHUNK_ROWS ? a->rows - first : CHUNK_ROWS;
    if (!a->single)
        return (chunk){(const double *)a->data + start, a->row_step, rows};
    for (ptrdiff_t t = 0; t < rows; t++)
        buffer[t] = ((const float *)a->data)[start + t * a->row_step];
    return (chunk){buffer, 1, rows};
}

static inline int is_single(const mdd_kernels *kernels)
{
    return kernels->real_size == sizeof(float);
}

static inline ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

/* Where a column starts in a row that starts a panel. */
static inline ptrdiff_t offset(const mdd_layout *layout, ptrdiff_t row, ptrdiff_t column,
                               ptrdiff_t columns)
{
    const ptrdiff_t strip = layout->kernels->strip;
    return layout->wide ? (column / strip * layout->padded_rows + row) * strip + column % strip
                        : row * columns + column * layout->kernels->panel;
}

INLINE void widen(mdd_range *range, double low, double high)
{
    range->low = low < range->low ? low : range->low;
    range->high = high > range->high ? high : range->high;
}

/* Four ranges at once, so that no comparison waits for the last. */
static void widen_by_chunk(mdd_range *range, chunk from)
{
    mdd_range parts[4] = {*range, *range, *range, *range};
    ptrdiff_t t = 0;
    for (; t + 4 <= from.rows; t += 4)
        UNROLLED for (int k = 0; k < 4; k++)
            widen(parts + k, from.values[(t + k) * from.step], from.values[(t + k) * from.step]);
    for (; t < from.rows; t++)
        widen(parts, from.values[t * from.step], from.values[t * from.step]);
    UNROLLED for (int k = 0; k < 4; k++)
        widen(range, parts[k].low, parts[k].high);
}

static void widen_ranges(const mdd_matrix *a, mdd_range *ranges)
{
    double buffer[CHUNK_ROWS];
    for (ptrdiff_t first = 0; first < a->rows; first += CHUNK_ROWS)
        for (ptrdiff_t c = 0; c < a->columns; c++)
            widen_by_chunk(ranges + c, read_chunk(a, first, c, buffer));
}

void mdd_find_ranges(const mdd_matrix *x, const mdd_matrix *y, mdd_range *ranges)
{
    for (ptrdiff_t c = 0; c < x->columns; c++)
        ranges[c] = (mdd_range){INFINITY, -INFINITY};
    widen_ranges(x, ranges);
    if (y)
        widen_ranges(y, ranges);
}

static int span_exponent(const mdd_range *ranges, ptrdiff_t q)
{
    double widest = 0.0;
    for (ptrdiff_t k = 0; k < q; k++)
        widest = fmax(widest, ranges[k].high - ranges[k].low);
    int exponent = 1025;
    if (isfinite(widest))
        frexp(widest, &exponent);
    return exponent;
}

mdd_units mdd_choose_units(const mdd_range *ranges, ptrdiff_t q, const mdd_kernels *kernels,
                           const mdd_weight *weight, double bandwidth)
{
    const int span = span_exponent(ranges, q), single = is_single(kernels);
    if (weight->scales_with_x)
        return (mdd_units){span - (single ? SINGLE_SPAN_EXPONENT : SPAN_EXPONENT), 0, 0.0};
    if (!weight->order)
        return (mdd_units){0, 0, 0.0};
    /* The unit is the bandwidth, or the span if that is smaller, which keeps close points apart. */
    int exponent;
    const double fraction = 2.0 * frexp(bandwidth, &exponent);
    const int unit = (int)smaller(exponent, span) - 1, excess = exponent - 1 - unit;
    const int kept = (int)smaller(excess, single ? SINGLE_BANDWIDTH_EXPONENT : BANDWIDTH_EXPONENT);
    return (mdd_units){unit, -unit - weight->order * (excess - kept), ldexp(1.0 / fraction, -kept)};
}

static double largest_in(mdd_range range) { return fmax(-range.low, range.high); }

int mdd_points_fit(const mdd_range *ranges, ptrdiff_t q, const mdd_kernels *kernels, int exponent)
{
    const double limit = (is_single(kernels) ? FLT_MAX : DBL_MAX) / 2;
    for (ptrdiff_t k = 0; k < q; k++)
        if (ranges[k].low < ranges[k].high && ldexp(largest_in(ranges[k]), -exponent) > limit)
            return 0;
    return 1;
}

int mdd_value_exponent(mdd_range range)
{
    int exponent = largest_in(range) == 0.0 ? ZERO_EXPONENT : 0;
    if (largest_in(range) > 0.0 && isfinite(largest_in(range)))
        frexp(largest_in(range), &exponent);
    return exponent - MDD_VALUE_EXPONENT;
}

/* Where row t of a chunk is packed, after its first row. A panel is a power of two. */
INLINE ptrdiff_t place_in_chunk(const mdd_layout *layout, ptrdiff_t t, ptrdiff_t columns)
{
    const ptrdiff_t lane = t & (layout->kernels->panel - 1);
    return layout->wide ? t * layout->kernels->strip : (t - lane) * columns + lane;
}

INLINE void put(void *values, ptrdiff_t at, double value, int single)
{
    if (single)
        ((float *)values)[at] = (float)value;
    else
        ((double *)values)[at] = value;
}

INLINE void pack_rows(chunk from, power scale, const mdd_layout *layout, ptrdiff_t columns,
                      void *restrict packed, int single)
{
    ptrdiff_t t = 0;
    for (; !layout->wide && t + RUN <= from.rows; t += RUN) {
        const ptrdiff_t at = place_in_chunk(layout, t, columns);
        UNROLLED for (int k = 0; k < RUN; k++)
            put(packed, at + k, times(from.values[(t + k) * from.step], scale), single);
    }
    for (; t < from.rows; t++)
        put(packed, place_in_chunk(layout, t, columns), times(from.values[t * from.step], scale),
            single);
}

/* Packs a chunk from row `first` on, as column `column` of `columns`. */
static void pack_chunk(chunk from, ptrdiff_t first, power scale, const mdd_layout *layout,
                       ptrdiff_t column, ptrdiff_t columns, void *packed)
{
    const ptrdiff_t at = offset(layout, first, column, columns);
    if (is_single(layout->kernels))
        pack_rows(from, scale, layout, columns, (float *)packed + at, 1);
    else
        pack_rows(from, scale, layout, columns, (double *)packed + at, 0);
}

void mdd_pack_points(const mdd_matrix *x, const mdd_layout *layout, const mdd_range *ranges,
                     int exponent, ptrdiff_t first_column, ptrdiff_t columns, void *packed)
{
    const mdd_layout narrow = {layout->kernels, layout->padded_rows, 0};
    const power scale = power_of_two(-exponent), zero = {0.0, 0.0, 0.0};
    double buffer[CHUNK_ROWS];
    for (ptrdiff_t first = 0; first < x->rows; first += CHUNK_ROWS) {
        for (ptrdiff_t k = 0; k < x->columns; k++) {
            /* A constant column becomes zeros, as it may be too large beside the widest span. */
            const power factor = ranges[k].low < ranges[k].high ? scale : zero;
            const chunk from = read_chunk(x, first, k, buffer);
            if (from.rows < CHUNK_ROWS) { /* the padding repeats the last row */
                const chunk last = {from.values + (from.rows - 1) * from.step, 0,
                                    narrow.padded_rows - first};
                pack_chunk(last, first, factor, &narrow, first_column + k, columns, packed);
            }
            pack_chunk(from, first, factor, &narrow, first_column + k, columns, packed);
        }
    }
}

void mdd_pack_values(const mdd_matrix *v, const mdd_layout *layout, const int *exponents,
                     ptrdiff_t first_column, ptrdiff_t columns, void *packed)
{
    double buffer[CHUNK_ROWS];
    for (ptrdiff_t first = 0; first < v->rows; first += CHUNK_ROWS)
        for (ptrdiff_t c = 0; c < v->columns; c++)
            pack_chunk(read_chunk(v, first, c, buffer), first, power_of_two(-exponents[c]), layout,
                       first_column + c, columns, packed);
}

void mdd_add_copies(void *packed, const mdd_layout *layout, ptrdiff_t columns, ptrdiff_t copies)
{
    const ptrdiff_t size = mdd_packed_bytes(layout, columns) / layout->kernels->real_size;
    for (ptrdiff_t start = size; start < copies * size; start += size) {
        if (is_single(layout->kernels))
            for (ptrdiff_t k = 0; k < size; k++)
                ((float *)packed)[k] += ((float *)packed)[start + k];
        else
            for (ptrdiff_t k = 0; k < size; k++)
                ((double *)packed)[k] += ((double *)packed)[start + k];
    }
}

INLINE void unpack(const void *packed, const mdd_layout *layout,
                   const int *exponents, double trace, const mdd_matrix *out, int single)
{
    const ptrdiff_t run = layout->wide ? CHUNK_ROWS : layout->kernels->panel;
    const ptrdiff_t step = layout->wide ? layout->kernels->strip : 1, to_step = out->row_step;
    for (ptrdiff_t first = 0; first < out->rows; first += CHUNK_ROWS) {
        const ptrdiff_t end = smaller(first + CHUNK_ROWS, out->rows);
        for (ptrdiff_t c = 0; c < out->columns; c++) {
            const power scale = power_of_two(exponents[c]);
            ptrdiff_t at = offset(layout, first, c, out->columns);
            for (ptrdiff_t row = first; row < end; row += run, at += run * out->columns) {
                const ptrdiff_t to = row * to_step + c * out->column_step;
                for (ptrdiff_t t = 0; t < smaller(run, end - row); t++) {
                    double value = single ? ((const float *)packed)[at + t * step]
                                          : ((const double *)packed)[at + t * step];
                    value = fabs(value) < trace ? 0.0 : times(value, scale);
                    put(out->data, to + t * to_step, value, single);
                }
            }
        }
    }
}

void mdd_unpack(const void *packed, const mdd_layout *layout, const int *exponents, double trace,
                const mdd_matrix *out)
{
    if (out->single)
        unpack(packed, layout, exponents, trace, out, 1);
    else
        unpack(packed, layout, exponents, trace, out, 0);
}
