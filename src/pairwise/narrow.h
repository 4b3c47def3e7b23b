/* The tile for a V of few columns and any kind of weight. Weights go from registers straight
 * into the sums.
 *
 * A sweep takes all rows of block a against a part of block b that stays in the L1 cache. The
 * part's sums start from zero in scratch space and are added to the output once, which keeps
 * rounding errors from growing with n. */
#ifndef MDD_NARROW_H
#define MDD_NARROW_H

#include <string.h>

#include "weights.h"

enum { L1_VALUES = 24576 / sizeof(real), FEWEST_SWEEP_ROWS = 128 };

INLINE ptrdiff_t rows_that_fit_l1(ptrdiff_t q, ptrdiff_t m)
{
    ptrdiff_t fitting = L1_VALUES / (q + 2 * m);
    return fitting > FEWEST_SWEEP_ROWS ? fitting : FEWEST_SWEEP_ROWS;
}

/* The rows in each of a few equal parts of b: `longest` at most, rounded up to whole panels. */
INLINE ptrdiff_t part_length(const mdd_block *b, ptrdiff_t longest)
{
    ptrdiff_t parts = (b->rows - 1) / longest + 1;
    return ((b->rows / PANEL - 1) / parts + 1) * PANEL;
}

/* The output has `width` columns. */
INLINE mdd_block part_of(const mdd_block *b, ptrdiff_t first, ptrdiff_t length, ptrdiff_t q,
                         ptrdiff_t m, ptrdiff_t width)
{
    ptrdiff_t left = b->rows - first;
    mdd_block part = {b->x + first * q, b->v + first * m, b->out + first * width,
                      left < length ? left : length, 0, b->rate};
    return part;
}

/* Scratch space holds a vector of sums for each of TILE_ROWS rows and each column, and then the
 * sums of the part of b. This clears both, and returns the second. */
INLINE real *cleared_sums(real *scratch, ptrdiff_t rows, ptrdiff_t m)
{
    memset(scratch, 0, (size_t)((TILE_ROWS * LANES + rows) * m) * sizeof(real));
    return scratch + TILE_ROWS * LANES * m;
}

INLINE void move_row_sums(real *out, vec *row_sums, ptrdiff_t m)
{
    for (ptrdiff_t c = 0; c < m; c++) {
        add_lane_sums(out + c * PANEL, row_sums + c * TILE_ROWS);
        EACH_ROW(r) row_sums[c * TILE_ROWS + r] = splat(0);
    }
}

INLINE void add_to_output(const mdd_block *b, ptrdiff_t m, const real *sums)
{
    for (ptrdiff_t k = 0; k < b->rows * m; k += LANES)
        store(b->out + k, add(load(b->out + k), load(sums + k)));
}

/* Adds the weights times one column of v, for TILE_ROWS rows of a, to the sums of a panel of b. */
INLINE void add_to_panel(weights w, const real *row_values, real *panel_sums)
{
    vec sums[TILE_VECTORS];
    EACH_VECTOR(j) sums[j] = load(panel_sums + j * LANES);
    EACH_ROW(r) {
        vec value = splat(row_values[r]);
        EACH_VECTOR(j) sums[j] = multiply_add(w[r][j], value, sums[j]);
    }
    EACH_VECTOR(j) store(panel_sums + j * LANES, sums[j]);
}

/* The transposed product: adds the weights times a panel's v to the sums of the rows of a. */
INLINE void add_to_rows(weights w, const real *panel_values, vec *row_sums)
{
    vec sums[TILE_ROWS];
    EACH_ROW(r) sums[r] = row_sums[r];
    EACH_VECTOR(j) {
        vec values = load(panel_values + j * LANES);
        EACH_ROW(r) sums[r] = multiply_add(w[r][j], values, sums[r]);
    }
    EACH_ROW(r) row_sums[r] = sums[r];
}

INLINE real highest_first_coordinate(const mdd_block *b, ptrdiff_t q)
{
    real highest = b->x[0];
    for (ptrdiff_t row = 1; row < b->rows; row++) {
        real value = b->x[row_offset(row, q)];
        highest = value > highest ? value : highest;
    }
    return highest;
}

INLINE int all_above(const real *rows, real limit)
{
    int above = 1;
    EACH_ROW(r) above &= rows[r] > limit;
    return above;
}

INLINE void sweep(weight_function weigh, int zero_above, const mdd_block *a, const mdd_block *b,
                  ptrdiff_t q, ptrdiff_t m, int both, real *scratch)
{
    vec *restrict row_sums = (vec *)scratch;
    real *restrict panel_sums = cleared_sums(scratch, b->rows, m);
    const real *restrict panel_x = b->x, *restrict panel_v = b->v;
    const ptrdiff_t rows = b->rows;
    const real limit = zero_above ? highest_first_coordinate(b, q) : 0;
    const double rate = b->rate;

    for (ptrdiff_t i = 0; i < a->rows; i += TILE_ROWS) {
        const real *row_x = a->x + row_offset(i, q), *row_v = a->v + row_offset(i, m);
        if (zero_above && all_above(row_x, limit))
            continue;
        for (ptrdiff_t j = 0; j < rows; j += PANEL) {
            weights w;
            weigh(w, row_x, panel_x + j * q, q, rate);
            for (ptrdiff_t c = 0; c < m; c++) {
                add_to_panel(w, row_v + c * PANEL, panel_sums + j * m + c * PANEL);
                if (both)
                    add_to_rows(w, panel_v + j * m + c * PANEL, row_sums + c * TILE_ROWS);
            }
        }
        if (both)
            move_row_sums(a->out + row_offset(i, m), row_sums, m);
    }
    add_to_output(b, m, panel_sums);
}

/* `both` needs a symmetric weight. `zero_above` promises that the weight is zero wherever the
 * row of a is above the row of b in the first column, so that such rows can be skipped. */
INLINE void narrow_tile(weight_function weigh, int zero_above, const mdd_block *a,
                        const mdd_block *b, ptrdiff_t q, ptrdiff_t m, int both, real *scratch)
{
    const ptrdiff_t length = part_length(b, rows_that_fit_l1(q, m));
    for (ptrdiff_t first = 0; first < b->rows; first += length) {
        const mdd_block part = part_of(b, first, length, q, m, m);
        sweep(weigh, zero_above, a, &part, q, m, both, scratch);
    }
}

#endif
