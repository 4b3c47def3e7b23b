/* Squared distances. They come from differences, so an offset in X costs no accuracy. */
#ifndef MDD_SQUARES_H
#define MDD_SQUARES_H

#include "weights.h"

/* Added to each squared distance, so that a reciprocal root never meets zero. Packed X spans
 * 2^200, or 2^50 in single precision, so this is far below rounding. */
#define SQUARE_FLOOR BY_PRECISION(0x1p-120f, 0x1p-800)

/* More than the floor can add to a sum of distances, and under 2^-80 of the largest term. */
#define FLOOR_TRACE BY_PRECISION(0x1p-11, 0x1p-350)

INLINE void add_squares(weights w, const real *rows, const real *panel, int first)
{
    vec column[TILE_VECTORS];
    EACH_VECTOR(j) column[j] = load(panel + j * LANES);
    EACH_ROW(r) {
        vec value = splat(rows[r]);
        EACH_VECTOR(j) {
            vec gap = subtract(column[j], value);
            w[r][j] = multiply_add(gap, gap, first ? splat(SQUARE_FLOOR) : w[r][j]);
        }
    }
}

INLINE void squared_distances(weights w, const real *rows, const real *panel, ptrdiff_t q)
{
    add_squares(w, rows, panel, 1);
    for (ptrdiff_t k = 1; k < q; k++)
        add_squares(w, rows + k * PANEL, panel + k * PANEL, 0);
}

#endif
