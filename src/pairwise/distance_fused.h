/* The distance tile for a V of up to FUSED_COLUMNS columns, where the divider, the execution unit
 * that takes square roots, is slow.
 *
 * Each step takes TILE_ROWS rows of a against one vector of rows of b. It starts their square
 * roots, computes the next step's squares while the divider works, and then adds to the sums.
 * The sums of a's rows stay in registers. When the FMA ports would otherwise idle, they compute
 * one root in every TILE_ROWS by a polynomial, which relieves the divider. */
#ifndef MDD_DISTANCE_FUSED_H
#define MDD_DISTANCE_FUSED_H

#include "narrow.h"
#include "squares.h"

/* Measured on AMD Zen 3: the largest m and q + m at which this tile wins, and the most
 * multiply-adds for a pair that leave the FMA ports time for roots. */
enum { FUSED_COLUMNS = 4, FUSED_WIDTH = 13, MOST_FMAS_BESIDE_ROOTS = 9 };

/* One coordinate or one column of V, for each of TILE_ROWS rows, in every lane. */
typedef vec splatted_rows[TILE_ROWS];

INLINE void splat_rows(splatted_rows *target, const double *rows, ptrdiff_t columns)
{
    for (ptrdiff_t k = 0; k < columns; k++)
        EACH_ROW(r) target[k][r] = splat(rows[k * PANEL + r]);
}

INLINE void add_vector_squares(vec *squares, const vec *row_x, const double *vector_x, int first)
{
    const vec x = load(vector_x);
    EACH_ROW(r) {
        vec gap = subtract(x, row_x[r]);
        squares[r] = multiply_add(gap, gap, first ? splat(SQUARE_FLOOR) : squares[r]);
    }
}

INLINE void vector_squares(vec *squares, splatted_rows *row_x, const double *vector_x, ptrdiff_t q)
{
    add_vector_squares(squares, row_x[0], vector_x, 1);
    for (ptrdiff_t k = 1; k < q; k++)
        add_vector_squares(squares, row_x[k], vector_x + k * PANEL, 0);
}

INLINE void fused_sweep(const mdd_block *a, const mdd_block *b, ptrdiff_t q, int m, int both,
                        int share_roots, double *restrict scratch)
{
    memset(scratch, 0, (size_t)(b->rows * m) * sizeof(double));
    for (ptrdiff_t i = 0; i < a->rows; i += TILE_ROWS) {
        splatted_rows row_x[FUSED_WIDTH], row_v[FUSED_COLUMNS];
        vec squares[TILE_ROWS], row_sums[FUSED_COLUMNS][TILE_ROWS];
        splat_rows(row_x, a->x + row_offset(i, q), q);
        splat_rows(row_v, a->v + row_offset(i, m), m);
        EACH_COLUMN(c, m) EACH_ROW(r) row_sums[c][r] = splat(0.0);

        const double *x = b->x, *v = b->v, *last_x = x + (b->rows - PANEL) * q;
        vector_squares(squares, row_x, x, q);
        for (double *sums = scratch; x <= last_x; x += q * PANEL) {
            /* The last step has no next one, and repeats squares that nothing uses. */
            const double *next_panel = x < last_x ? x + q * PANEL : x;
            EACH_VECTOR(j) {
                vec w[TILE_ROWS];
                EACH_ROW(r)
                    w[r] = share_roots && r == TILE_ROWS - 1 ? root_without_divider(squares[r])
                                                             : root(squares[r]);
                vector_squares(squares, row_x,
                               j + 1 < TILE_VECTORS ? x + (j + 1) * LANES : next_panel, q);
                EACH_COLUMN(c, m) {
                    const ptrdiff_t at = c * PANEL + j * LANES;
                    vec sum = load(sums + at), values = load(v + at);
                    EACH_ROW(r) {
                        sum = multiply_add(w[r], row_v[c][r], sum);
                        row_sums[c][r] = multiply_add(w[r], values, row_sums[c][r]);
                    }
                    store(sums + at, sum);
                }
            }
            v += m * PANEL;
            sums += m * PANEL;
        }
        if (both)
            EACH_COLUMN(c, m) add_lane_sums(a->out + row_offset(i, m) + c * PANEL, row_sums[c]);
    }
    add_to_output(b, m, scratch);
}

/* m and `both` must be constants. With both = 0 the compiler drops the unused row sums. */
INLINE void fused_sweeps(const mdd_block *a, const mdd_block *b, ptrdiff_t q, int m, int both,
                         double *scratch)
{
    /* A block with itself meets each pair twice, and D is symmetric to the bit only if both
     * take the same kind of root. */
    const int share_roots = q + (both ? 2 * m : m) <= MOST_FMAS_BESIDE_ROOTS && a->x != b->x;
    const ptrdiff_t length = part_length(b, rows_that_fit_l1(q, m));
    for (ptrdiff_t first = 0; first < b->rows; first += length) {
        const mdd_block part = part_of(b, first, length, q, m, m);
        if (share_roots)
            fused_sweep(a, &part, q, m, both, 1, scratch);
        else
            fused_sweep(a, &part, q, m, both, 0, scratch);
    }
}

INLINE void fused_distance_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                                int both, double *scratch)
{
    switch (m) {
    case 1: fused_sweeps(a, b, q, 1, both, scratch); break;
    case 2: fused_sweeps(a, b, q, 2, both, scratch); break;
    case 3: fused_sweeps(a, b, q, 3, both, scratch); break;
    default: fused_sweeps(a, b, q, 4, both, scratch);
    }
}

#endif
