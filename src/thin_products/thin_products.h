/* Products and sums of tall, thin arrays, one block of rows at a time.
 *
 * A block is a list of columns, each of `length` contiguous doubles. The length is a multiple of
 * MDD_THIN_MULTIPLE, so every row goes through the same instructions, and equal rows round
 * equally. */
#ifndef MDD_THIN_PRODUCTS_H
#define MDD_THIN_PRODUCTS_H

#include <stddef.h>

enum { MDD_THIN_MULTIPLE = 32 };

typedef const double *const *mdd_columns;

typedef struct {
    double sum, squares, largest;
} mdd_column_summary;

typedef struct {
    const char *name;

    /* to[t] = (from[t * step] - origin) - correction for t < rows, then zeros up to `length`. */
    void (*gather)(const double *from, ptrdiff_t step, ptrdiff_t rows, double origin,
                   double correction, ptrdiff_t length, double *to);

    /* `largest` is a magnitude, and ignores NaN. */
    mdd_column_summary (*summarise)(const double *column, ptrdiff_t length);

    /* Adds aᵀ·b to the row-major p×m `sums`. If a is b, only the upper triangle is complete. */
    void (*cross)(mdd_columns a, ptrdiff_t p, mdd_columns b, ptrdiff_t m, ptrdiff_t length,
                  double *sums);

    /* Sets out = a·matrix, for a row-major p×m matrix. Columns of `out` lie `stride` apart. */
    void (*times)(mdd_columns a, ptrdiff_t p, const double *matrix, ptrdiff_t m, ptrdiff_t length,
                  double *out, ptrdiff_t stride);

    /* out[t] = exp(column[t]), to within the rounding of its argument. */
    void (*exponentials)(const double *column, ptrdiff_t length, double *out);
} mdd_thin_kernels;

/* The table for an instruction set named as in pairwise/dispatch.c, or NULL if it was not built. */
const mdd_thin_kernels *mdd_thin_kernels_named(const char *name);

#endif
