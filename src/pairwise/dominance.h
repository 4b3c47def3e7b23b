/* The weight of Domínguez and Lobato: 1 where the source row is at most the target row in every
 * column, and 0 elsewhere. */
#ifndef MDD_DOMINANCE_H
#define MDD_DOMINANCE_H

#include "narrow.h"

INLINE void dominance_weights(weights w, const real *rows, const real *panel, ptrdiff_t q,
                              double rate)
{
    (void)rate;
    EACH_ROW(r) EACH_VECTOR(j) w[r][j] = splat(1.0);
    for (ptrdiff_t k = 0; k < q; k++) {
        EACH_ROW(r) {
            vec value = splat(rows[k * PANEL + r]);
            EACH_VECTOR(j)
                w[r][j] = keep_if_below(w[r][j], value, load(panel + k * PANEL + j * LANES));
        }
    }
}

/* The weight is not symmetric, so each direction takes its own pass. */
static void dominance_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                           int both, real *scratch)
{
    narrow_tile(dominance_weights, 1, a, b, q, m, 0, scratch);
    if (both)
        dominance_tile(b, a, q, m, 0, scratch);
}

#endif
