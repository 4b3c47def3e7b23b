/* The tile for a V of many columns: distances are stored once, then used as a matrix. */
#ifndef MDD_WIDE_H
#define MDD_WIDE_H

#include "weights.h"

/* out[r] += sum over k of d[r·row_step + k·depth_step] · v[k], on WIDE_ROWS rows of a strip.
 * `ahead` is a share of the next strip of V, fetched while this one is multiplied. */
INLINE void multiply_rows(const real *d, ptrdiff_t row_step, ptrdiff_t depth_step,
                          ptrdiff_t depth, const real *v, const real *ahead, real *out,
                          int vectors)
{
    vec sums[WIDE_ROWS][WIDE_VECTORS];
    UNROLLED for (int r = 0; r < WIDE_ROWS; r++)
        UNROLLED for (int j = 0; j < vectors; j++) sums[r][j] = splat(0);
    for (ptrdiff_t start = 0; start < depth; start += 8) {
        if (start < WIDE_ROWS * STRIP) {
            PREFETCH(out + start);
            PREFETCH(ahead + start);
        }
        UNROLLED_TWICE for (ptrdiff_t k = start; k < start + 8; k++) {
            vec values[WIDE_VECTORS];
            UNROLLED for (int j = 0; j < vectors; j++) values[j] = load(v + k * STRIP + j * LANES);
            UNROLLED for (int r = 0; r < WIDE_ROWS; r++) {
                vec distance = splat(d[r * row_step + k * depth_step]);
                UNROLLED for (int j = 0; j < vectors; j++)
                    sums[r][j] = multiply_add(distance, values[j], sums[r][j]);
            }
            if (row_step == 1) /* the hardware does not follow a stride this long */
                PREFETCH(d + (k + 8) * depth_step);
        }
    }
    UNROLLED for (int r = 0; r < WIDE_ROWS; r++)
        UNROLLED for (int j = 0; j < vectors; j++) {
            real *target = out + r * STRIP + j * LANES;
            store(target, add(load(target), sums[r][j]));
        }
}

/* Adds d·source.v to target.out. Swapping the two steps multiplies by the transpose of d. */
INLINE void multiply_block(const real *d, ptrdiff_t row_step, ptrdiff_t depth_step,
                           const mdd_block *source, const mdd_block *target, ptrdiff_t m)
{
    for (ptrdiff_t first = 0; first < m; first += STRIP) {
        const real *v = source->v + first / STRIP * source->strip_stride;
        const real *next = first + STRIP < m ? v + source->strip_stride : v;
        real *out = target->out + first / STRIP * target->strip_stride;
        for (ptrdiff_t i = 0; i < target->rows; i += WIDE_ROWS) {
            const real *rows = d + i * row_step, *ahead = next + i % source->rows * STRIP;
            real *sums = out + i * STRIP;
            if (m - first <= LANES)
                multiply_rows(rows, row_step, depth_step, source->rows, v, ahead, sums, 1);
            else if (m - first <= 2 * LANES)
                multiply_rows(rows, row_step, depth_step, source->rows, v, ahead, sums, 2);
            else
                multiply_rows(rows, row_step, depth_step, source->rows, v, ahead, sums,
                              WIDE_VECTORS);
        }
    }
}

/* The extra line keeps the rows of the tile out of each other's cache sets. */
enum { WIDE_STRIDE = MDD_WIDE_BLOCK + 64 / sizeof(real) };

/* Not inlined, so that all weights share one copy. */
NOT_INLINE void multiply_stored(const real *stored, const mdd_block *a, const mdd_block *b,
                                ptrdiff_t m, int both)
{
    multiply_block(stored, WIDE_STRIDE, 1, a, b, m);
    if (both)
        multiply_block(stored, 1, WIDE_STRIDE, b, a, m);
}

INLINE void wide_tile(weight_function weigh, const mdd_block *a, const mdd_block *b, ptrdiff_t q,
                      ptrdiff_t m, int both, real *scratch)
{
    for (ptrdiff_t i = 0; i < b->rows; i += TILE_ROWS) {
        for (ptrdiff_t first = 0; first < a->rows; first += PANEL) {
            weights w;
            weigh(w, b->x + row_offset(i, q), a->x + first * q, q, b->rate);
            EACH_ROW(r) EACH_VECTOR(j)
                store(scratch + (i + r) * WIDE_STRIDE + first + j * LANES, w[r][j]);
        }
    }
    multiply_stored(scratch, a, b, m, both);
}

#endif
