#include "packing.h"

#include <math.h>

enum { POINT_SPAN_EXPONENT = 200, CHUNK_ROWS = 128 };

/* A power of two as three factors, since it may itself be outside the range of a double. */
typedef struct {
    double a, b, c;
} power;

static power power_of_two(int exponent)
{
    int third = exponent / 3;
    power p = {ldexp(1.0, third), ldexp(1.0, third), ldexp(1.0, exponent - 2 * third)};
    return p;
}

static inline double times(double value, power p) { return value * p.a * p.b * p.c; }

static inline double *entry(const mdd_matrix *a, ptrdiff_t row, ptrdiff_t column)
{
    return a->data + row * a->row_step + column * a->column_step;
}

static inline ptrdiff_t column_offset(const mdd_layout *layout, ptrdiff_t column)
{
    ptrdiff_t strip = layout->kernels->strip;
    return layout->wide ? column / strip * strip * layout->padded_rows + column % strip
                        : column * layout->kernels->panel;
}

static inline ptrdiff_t row_offset(const mdd_layout *layout, ptrdiff_t row, ptrdiff_t columns)
{
    ptrdiff_t lane = row & (layout->kernels->panel - 1);
    return layout->wide ? row * layout->kernels->strip : (row - lane) * columns + lane;
}

/* Copies go a chunk of rows at a time, which stays in the cache whatever the strides. */
static inline ptrdiff_t chunk_end(ptrdiff_t first, ptrdiff_t rows)
{
    return first + CHUNK_ROWS < rows ? first + CHUNK_ROWS : rows;
}

static double column_span(const mdd_matrix *x, ptrdiff_t column)
{
    double low = *entry(x, 0, column), high = low;
    for (ptrdiff_t row = 1; row < x->rows; row++) {
        double value = *entry(x, row, column);
        low = value < low ? value : low;
        high = value > high ? value : high;
    }
    return high - low;
}

int mdd_pack_points(const mdd_matrix *x, const mdd_layout *layout, int rescale, double *packed)
{
    const mdd_layout narrow = {layout->kernels, layout->padded_rows, 0};
    int exponent = 0;
    if (rescale) {
        double widest = 0.0;
        for (ptrdiff_t k = 0; k < x->columns; k++)
            widest = fmax(widest, column_span(x, k));
        exponent = 1025;
        if (isfinite(widest))
            frexp(widest, &exponent);
        exponent -= POINT_SPAN_EXPONENT;
    }
    power scale = power_of_two(-exponent);
    for (ptrdiff_t k = 0; k < x->columns; k++) {
        /* Only a constant column can be so large beside the widest span as to overflow. */
        int constant = rescale && column_span(x, k) == 0.0;
        double *column = packed + column_offset(&narrow, k);
        for (ptrdiff_t row = 0; row < narrow.padded_rows; row++) {
            double value = *entry(x, row < x->rows ? row : x->rows - 1, k);
            column[row_offset(&narrow, row, x->columns)] = constant ? 0.0 : times(value, scale);
        }
    }
    return exponent;
}

static void find_exponents(const mdd_matrix *v, int *exponents)
{
    for (ptrdiff_t c = 0; c < v->columns; c++)
        exponents[c] = -1074;
    for (ptrdiff_t first = 0; first < v->rows; first += CHUNK_ROWS) {
        for (ptrdiff_t c = 0; c < v->columns; c++) {
            double largest = 0.0;
            for (ptrdiff_t row = first; row < chunk_end(first, v->rows); row++) {
                double size = fabs(*entry(v, row, c));
                largest = size > largest ? size : largest;
            }
            int exponent = exponents[c];
            if (largest > 0.0 && isfinite(largest))
                frexp(largest, &exponent);
            exponents[c] = exponent > exponents[c] ? exponent : exponents[c];
        }
    }
}

void mdd_pack_values(const mdd_matrix *v, const mdd_layout *layout, int *exponents,
                     double *packed)
{
    find_exponents(v, exponents);
    for (ptrdiff_t first = 0; first < v->rows; first += CHUNK_ROWS) {
        for (ptrdiff_t c = 0; c < v->columns; c++) {
            power scale = power_of_two(-exponents[c]);
            double *column = packed + column_offset(layout, c);
            for (ptrdiff_t row = first; row < chunk_end(first, v->rows); row++)
                column[row_offset(layout, row, v->columns)] = times(*entry(v, row, c), scale);
        }
    }
}

void mdd_unpack(const double *packed, const mdd_layout *layout, const int *exponents,
                int point_exponent, double trace, const mdd_matrix *out)
{
    for (ptrdiff_t first = 0; first < out->rows; first += CHUNK_ROWS) {
        for (ptrdiff_t c = 0; c < out->columns; c++) {
            power scale = power_of_two(exponents[c] + point_exponent);
            const double *column = packed + column_offset(layout, c);
            for (ptrdiff_t row = first; row < chunk_end(first, out->rows); row++) {
                double value = column[row_offset(layout, row, out->columns)];
                *entry(out, row, c) = fabs(value) < trace ? 0.0 : times(value, scale);
            }
        }
    }
}
