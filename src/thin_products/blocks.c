/* The micro-kernels that thin_products.h declares. This file is compiled once per instruction set,
 * which a macro selects in vectors.h. */
#include <math.h>

#include "../exponential.h"
#include "thin_products.h"

/* A tile of sums is at most SIDE columns of each factor, or VECTORS of rows by SIDE columns. */
enum { SIDE = 3, VECTORS = 4 };

INLINE double sum_of_lanes(vec a)
{
    double lanes[LANES];
    store(lanes, a);
    UNROLLED for (int half = LANES / 2; half > 0; half /= 2)
        for (int k = 0; k < half; k++)
            lanes[k] += lanes[k + half];
    return lanes[0];
}

static void gather(const double *from, ptrdiff_t step, ptrdiff_t rows, double origin,
                   double correction, ptrdiff_t length, double *to)
{
    if (step == 1)
        for (ptrdiff_t t = 0; t < rows; t++)
            to[t] = (from[t] - origin) - correction;
    else
        for (ptrdiff_t t = 0; t < rows; t++)
            to[t] = (from[t * step] - origin) - correction;
    for (ptrdiff_t t = rows; t < length; t++)
        to[t] = 0.0;
}

static mdd_column_summary summarise(const double *column, ptrdiff_t length)
{
    vec sums[VECTORS], squares[VECTORS], sizes[VECTORS];
    UNROLLED for (int j = 0; j < VECTORS; j++)
        sums[j] = squares[j] = sizes[j] = splat(0);
    for (ptrdiff_t t = 0; t < length; t += VECTORS * LANES)
        UNROLLED for (int j = 0; j < VECTORS; j++) {
            vec value = load(column + t + j * LANES);
            sums[j] = add(sums[j], value);
            squares[j] = multiply_add(value, value, squares[j]);
            sizes[j] = larger(larger(value, subtract(splat(0), value)), sizes[j]);
        }
    mdd_column_summary summary = {
        sum_of_lanes(add(add(sums[0], sums[2]), add(sums[1], sums[3]))),
        sum_of_lanes(add(add(squares[0], squares[2]), add(squares[1], squares[3]))),
        0.0,
    };
    double lanes[LANES];
    store(lanes, larger(larger(sizes[0], sizes[1]), larger(sizes[2], sizes[3])));
    for (int k = 0; k < LANES; k++)
        summary.largest = lanes[k] > summary.largest ? lanes[k] : summary.largest;
    return summary;
}

/* `rows` and `columns` are constants, so the sums stay in registers. */
INLINE void cross_tile(mdd_columns a, int rows, mdd_columns b, int columns, ptrdiff_t length,
                       double *sums, ptrdiff_t m)
{
    vec parts[SIDE][SIDE];
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < columns; j++)
            parts[i][j] = splat(0);
    for (ptrdiff_t t = 0; t < length; t += LANES) {
        vec right[SIDE];
        UNROLLED for (int j = 0; j < columns; j++)
            right[j] = load_once(b[j] + t);
        UNROLLED for (int i = 0; i < rows; i++) {
            vec left = load_once(a[i] + t);
            UNROLLED for (int j = 0; j < columns; j++)
                parts[i][j] = multiply_add(left, right[j], parts[i][j]);
        }
    }
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < columns; j++)
            sums[i * m + j] += sum_of_lanes(parts[i][j]);
}

INLINE void cross_strip(mdd_columns a, int rows, mdd_columns b, ptrdiff_t first, ptrdiff_t m,
                        ptrdiff_t length, double *sums)
{
    for (ptrdiff_t j = first; j < m; j += SIDE)
        if (m - j >= 3)
            cross_tile(a, rows, b + j, 3, length, sums + j, m);
        else if (m - j == 2)
            cross_tile(a, rows, b + j, 2, length, sums + j, m);
        else
            cross_tile(a, rows, b + j, 1, length, sums + j, m);
}

static void cross(mdd_columns a, ptrdiff_t p, mdd_columns b, ptrdiff_t m, ptrdiff_t length,
                  double *sums)
{
    for (ptrdiff_t i = 0; i < p; i += SIDE) {
        ptrdiff_t first = a == b ? i : 0;
        if (p - i >= 3)
            cross_strip(a + i, 3, b, first, m, length, sums + i * m);
        else if (p - i == 2)
            cross_strip(a + i, 2, b, first, m, length, sums + i * m);
        else
            cross_strip(a + i, 1, b, first, m, length, sums + i * m);
    }
}

INLINE void times_strip(mdd_columns a, ptrdiff_t p, const double *matrix, ptrdiff_t m, int columns,
                        ptrdiff_t length, double *out, ptrdiff_t stride)
{
    for (ptrdiff_t t = 0; t < length; t += VECTORS * LANES) {
        vec sums[SIDE][VECTORS];
        UNROLLED for (int c = 0; c < columns; c++)
            UNROLLED for (int j = 0; j < VECTORS; j++)
                sums[c][j] = splat(0);
        for (ptrdiff_t i = 0; i < p; i++)
            UNROLLED for (int j = 0; j < VECTORS; j++) {
                vec value = load_once(a[i] + t + j * LANES);
                UNROLLED for (int c = 0; c < columns; c++)
                    sums[c][j] = multiply_add(value, splat(matrix[i * m + c]), sums[c][j]);
            }
        UNROLLED for (int c = 0; c < columns; c++)
            UNROLLED for (int j = 0; j < VECTORS; j++)
                store(out + c * stride + t + j * LANES, sums[c][j]);
    }
}

static void times(mdd_columns a, ptrdiff_t p, const double *matrix, ptrdiff_t m, ptrdiff_t length,
                  double *out, ptrdiff_t stride)
{
    for (ptrdiff_t c = 0; c < m; c += SIDE)
        if (m - c >= 3)
            times_strip(a, p, matrix + c, m, 3, length, out + c * stride, stride);
        else if (m - c == 2)
            times_strip(a, p, matrix + c, m, 2, length, out + c * stride, stride);
        else
            times_strip(a, p, matrix + c, m, 1, length, out + c * stride, stride);
}

static void exponentials(const double *column, ptrdiff_t length, double *out)
{
    for (ptrdiff_t t = 0; t < length; t += LANES)
        store(out + t, decay(subtract(splat(0), load(column + t)), 1.0));
    /* decay() also holds for a negative argument, until it nears overflow. */
    mdd_column_summary summary = summarise(column, length);
    if (summary.largest < 700.0 && !isnan(summary.sum))
        return;
    for (ptrdiff_t t = 0; t < length; t++)
        if (!(fabs(column[t]) < 700.0))
            out[t] = exp(column[t]);
}

const mdd_thin_kernels WITH_SET_NAME(mdd_thin) = {
    SET_NAME, gather, summarise, cross, times, exponentials,
};
