/* Squared distances. They come from differences, so an offset in X costs no accuracy. */
#ifndef MDD_SQUARES_H
#define MDD_SQUARES_H

#include "weights.h"

INLINE void add_squares(weights w, const double *rows, const double *panel, int first)
{
    vec column[TILE_VECTORS];
    EACH_VECTOR(j) column[j] = load(panel + j * LANES);
    EACH_ROW(r) {
        vec value = splat(rows[r]);
        EACH_VECTOR(j) {
            vec gap = subtract(column[j], value);
            w[r][j] = multiply_add(gap, gap, first ? splat(MDD_SQUARE_FLOOR) : w[r][j]);
        }
    }
}

INLINE void squared_distances(weights w, const double *rows, const double *panel, ptrdiff_t q)
{
    add_squares(w, rows, panel, 1);
    for (ptrdiff_t k = 1; k < q; k++)
        add_squares(w, rows + k * PANEL, panel + k * PANEL, 0);
}

#endif
