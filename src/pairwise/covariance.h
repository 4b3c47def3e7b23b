/* The tile for distance covariance. With A the distances between the rows of x, and B those of y,
 * the three columns of the output are the row sums of A, of B and of their elementwise product.
 *
 * The first column of v is 1, or 0 in rows of padding. The other m - 1 columns are y. */
#ifndef MDD_COVARIANCE_H
#define MDD_COVARIANCE_H

#include "distance.h"

INLINE void add_both_ways(weights w, const real *row_v, const real *panel_v, real *panel_sums,
                          vec *row_sums)
{
    add_to_panel(w, row_v, panel_sums);
    add_to_rows(w, panel_v, row_sums);
}

static void covariance_sweep(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                             int both, real *scratch)
{
    vec *restrict row_sums = (vec *)scratch;
    real *restrict panel_sums = cleared_sums(scratch, b->rows, MDD_COVARIANCE_SUMS);
    for (ptrdiff_t i = 0; i < a->rows; i += TILE_ROWS) {
        const real *row_x = a->x + row_offset(i, q), *row_v = a->v + row_offset(i, m);
        for (ptrdiff_t j = 0; j < b->rows; j += PANEL) {
            const real *panel_v = b->v + j * m;
            real *sums = panel_sums + j * MDD_COVARIANCE_SUMS;
            weights first, second;
            shared_distances(first, row_x, b->x + j * q, q, 0.0);
            add_both_ways(first, row_v, panel_v, sums, row_sums);
            shared_distances(second, row_v + PANEL, panel_v + PANEL, m - 1, 0.0);
            add_both_ways(second, row_v, panel_v, sums + PANEL, row_sums + TILE_ROWS);
            EACH_ROW(r) EACH_VECTOR(k) second[r][k] = multiply(first[r][k], second[r][k]);
            add_both_ways(second, row_v, panel_v, sums + 2 * PANEL, row_sums + 2 * TILE_ROWS);
        }
        if (both)
            move_row_sums(a->out + row_offset(i, MDD_COVARIANCE_SUMS), row_sums,
                          MDD_COVARIANCE_SUMS);
    }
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
