/* The tile for the gradient in x of the sum over pairs of w(x_t, x_s)·(v_t·v_s).
 *
 * A pair adds slope·(v_t·v_s)·(x_t - x_s) to row t, where the slope is w'(r)/r. So the output has
 * q columns. The differences are formed again, since sums of x would not survive an offset. */
#ifndef MDD_GRADIENT_H
#define MDD_GRADIENT_H

#include "narrow.h"

INLINE void inner_products(weights products, const real *rows, const real *panel, ptrdiff_t m)
{
    EACH_ROW(r) EACH_VECTOR(j) products[r][j] = multiply(splat(rows[r]), load(panel + j * LANES));
    for (ptrdiff_t c = PANEL; c < m * PANEL; c += PANEL)
        EACH_VECTOR(j) {
            const vec values = load_once(panel + c + j * LANES);
            EACH_ROW(r) products[r][j] = multiply_add(splat(rows[c + r]), values, products[r][j]);
        }
}

/* Adds w times the differences in one coordinate to the panel's sums, and if `both` takes them
 * from the rows' sums. */
INLINE void add_differences(weights w, const real *rows, const real *panel, real *panel_sums,
                            vec *row_sums, int both)
{
    vec column[TILE_VECTORS], sums[TILE_VECTORS];
    EACH_VECTOR(j) {
        column[j] = load_once(panel + j * LANES);
        sums[j] = load(panel_sums + j * LANES);
    }
    EACH_ROW(r) {
        vec row_sum = row_sums[r];
        EACH_VECTOR(j) {
            const vec gap = subtract(column[j], splat(rows[r]));
            sums[j] = multiply_add(w[r][j], gap, sums[j]);
            row_sum = subtract_product(w[r][j], gap, row_sum);
        }
        if (both)
            row_sums[r] = row_sum;
    }
    EACH_VECTOR(j) store(panel_sums + j * LANES, sums[j]);
}

INLINE void gradient_sweep(weight_function slopes, const mdd_block *a, const mdd_block *b,
                           ptrdiff_t q, ptrdiff_t m, int both, real *scratch)
{
    vec *restrict row_sums = (vec *)scratch;
    real *restrict panel_sums = cleared_sums(scratch, b->rows, q);
    const real *restrict panel_x = b->x, *restrict panel_v = b->v;
    const ptrdiff_t rows = b->rows;
    const double rate = b->rate;

    for (ptrdiff_t i = 0; i < a->rows; i += TILE_ROWS) {
        const real *row_x = a->x + row_offset(i, q), *row_v = a->v + row_offset(i, m);
        for (ptrdiff_t j = 0; j < rows; j += PANEL) {
            weights products, w;
            inner_products(products, row_v, panel_v + j * m, m);
            slopes(w, row_x, panel_x + j * q, q, rate);
            EACH_ROW(r) EACH_VECTOR(k) w[r][k] = multiply(w[r][k], products[r][k]);
            const real *x = panel_x + j * q;
            real *sums = panel_sums + j * q;
            if (both)
                for (ptrdiff_t k = 0; k < q; k++)
                    add_differences(w, row_x + k * PANEL, x + k * PANEL, sums + k * PANEL,
                                    row_sums + k * TILE_ROWS, 1);
            else
                for (ptrdiff_t k = 0; k < q; k++)
                    add_differences(w, row_x + k * PANEL, x + k * PANEL, sums + k * PANEL,
                                    row_sums, 0);
        }
        if (both)
            move_row_sums(a->out + row_offset(i, q), row_sums, q);
    }
    add_to_output(b, q, panel_sums);
}

INLINE void gradient_tile(weight_function slopes, const mdd_block *a, const mdd_block *b,
                          ptrdiff_t q, ptrdiff_t m, int both, real *scratch)
{
    const ptrdiff_t length = part_length(b, rows_that_fit_l1(m, q));
    for (ptrdiff_t first = 0; first < b->rows; first += length) {
        const mdd_block part = part_of(b, first, length, q, m, q);
        gradient_sweep(slopes, a, &part, q, m, both, scratch);
    }
}

#endif
