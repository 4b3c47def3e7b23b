/* The tile for distance covariance. With A the distances between the rows of x, and B those of y,
 * the first two columns of the output are the row sums of A and of B. The third adds up to the sum
 * of their elementwise product.
 *
 * The first column of v is 1, or 0 in rows of padding. The other m - 1 columns are y. A step takes
 * half of TILE_ROWS, so that both kinds of distance and their sums fit in registers. */
#ifndef MDD_COVARIANCE_H
#define MDD_COVARIANCE_H

#include "narrow.h"
#include "squares.h"

enum { STEP_ROWS = TILE_ROWS / 2 };

typedef vec step_distances[STEP_ROWS][TILE_VECTORS];

#define EACH_IN_STEP(r, j) UNROLLED for (int r = 0; r < STEP_ROWS; r++) EACH_VECTOR(j)

/* A slow divider leaves one root in a step to the FMA ports. */
INLINE void fill_step(step_distances w, const real *rows, const real *panel, ptrdiff_t q)
{
    EACH_IN_STEP(r, j) {
        const vec gap = subtract(splat(rows[r]), load(panel + j * LANES));
        w[r][j] = multiply_add(gap, gap, splat(SQUARE_FLOOR));
    }
    for (ptrdiff_t k = PANEL; k < q * PANEL; k += PANEL)
        EACH_IN_STEP(r, j) {
            const vec gap = subtract(splat(rows[k + r]), load(panel + k + j * LANES));
            w[r][j] = multiply_add(gap, gap, w[r][j]);
        }
    EACH_IN_STEP(r, j) w[r][j] = r + j ? root_of_positive(w[r][j]) : root_without_divider(w[r][j]);
}

INLINE void add_both_ways(step_distances w, real *panel_sums, vec *row_sums)
{
    vec sums[TILE_VECTORS];
    EACH_VECTOR(j) sums[j] = load(panel_sums + j * LANES);
    EACH_IN_STEP(r, j) {
        sums[j] = add(sums[j], w[r][j]);
        row_sums[r] = add(row_sums[r], w[r][j]);
    }
    EACH_VECTOR(j) store(panel_sums + j * LANES, sums[j]);
}

INLINE real lane_sum(vec a)
{
    real lanes[LANES], sum = 0;
    store(lanes, a);
    for (int k = 0; k < LANES; k++)
        sum += lanes[k];
    return sum;
}

INLINE void covariance_sweep(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                             int both, real *scratch)
{
    real *restrict panel_sums = cleared_sums(scratch, b->rows, MDD_COVARIANCE_SUMS);
    const real *restrict panel_x = b->x, *restrict panel_v = b->v;
    const ptrdiff_t rows = b->rows;
    ptrdiff_t unpadded = rows; /* the rows in panels without padding */
    while (unpadded && !panel_v[row_offset(unpadded - 1, m)])
        unpadded -= PANEL;
    vec total = splat(0);
    for (ptrdiff_t i = 0; i < a->rows; i += STEP_ROWS) {
        const real *row_x = a->x + row_offset(i, q), *row_v = a->v + row_offset(i, m);
        const ptrdiff_t masked_from = row_v[STEP_ROWS - 1] ? unpadded : 0;
        vec row_sums[TILE_ROWS], products = splat(0);
        EACH_ROW(r) row_sums[r] = splat(0);
        for (ptrdiff_t j = 0; j < rows; j += PANEL) {
            const real *v = panel_v + j * m;
            real *sums = panel_sums + j * MDD_COVARIANCE_SUMS;
            step_distances first, second;
            fill_step(first, row_x, panel_x + j * q, q);
            fill_step(second, row_v + PANEL, v + PANEL, m - 1);
            if (j >= masked_from)
                EACH_IN_STEP(r, k) {
                    const vec mask = multiply(splat(row_v[r]), load(v + k * LANES));
                    first[r][k] = multiply(first[r][k], mask);
                    second[r][k] = multiply(second[r][k], mask);
                }
            add_both_ways(first, sums, row_sums);
            add_both_ways(second, sums + PANEL, row_sums + STEP_ROWS);
            EACH_IN_STEP(r, k) products = multiply_add(first[r][k], second[r][k], products);
        }
        total = add(total, products);
        if (both) {
            _Alignas(64) real found[TILE_ROWS] = {0};
            real *out = a->out + row_offset(i, MDD_COVARIANCE_SUMS);
            add_lane_sums(found, row_sums);
            EACH_ROW(r) out[r / STEP_ROWS * PANEL + r % STEP_ROWS] += found[r];
        }
    }
    /* If the first row of b is padding, so are the others. */
    panel_sums[2 * PANEL] = (both ? 2 : 1) * lane_sum(total);
    add_to_output(b, MDD_COVARIANCE_SUMS, panel_sums);
}

static void covariance_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                            int both, real *scratch)
{
    const ptrdiff_t length = part_length(b, rows_that_fit_l1(q + m, MDD_COVARIANCE_SUMS));
    for (ptrdiff_t first = 0; first < b->rows; first += length) {
        const mdd_block part = part_of(b, first, length, q, m, MDD_COVARIANCE_SUMS);
        covariance_sweep(a, &part, q, m, both, scratch);
    }
}

#endif
