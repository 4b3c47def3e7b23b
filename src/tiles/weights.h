/* The weights between TILE_ROWS rows of one panel and all rows of another, in registers. */
#ifndef MDD_WEIGHTS_H
#define MDD_WEIGHTS_H

#include "simd.h"
#include "tiles.h"

typedef vec weights[TILE_ROWS][TILE_VECTORS];

#define EACH_ROW(r) UNROLLED for (int r = 0; r < TILE_ROWS; r++)
#define EACH_VECTOR(j) UNROLLED for (int j = 0; j < TILE_VECTORS; j++)

/* Where a row starts in the narrow layout; its columns are PANEL apart. */
INLINE ptrdiff_t row_offset(ptrdiff_t row, ptrdiff_t columns)
{
    ptrdiff_t lane = row & (PANEL - 1);
    return (row - lane) * columns + lane;
}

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

INLINE void distance_weights(weights w, const double *rows, const double *panel, ptrdiff_t q)
{
    add_squares(w, rows, panel, 1);
    for (ptrdiff_t k = 1; k < q; k++)
        add_squares(w, rows + k * PANEL, panel + k * PANEL, 0);
    EACH_ROW(r) EACH_VECTOR(j) w[r][j] = root(w[r][j]);
}

INLINE void dominance_weights(weights w, const double *rows, const double *panel, ptrdiff_t q)
{
    EACH_ROW(r) EACH_VECTOR(j) w[r][j] = splat(1.0);
    for (ptrdiff_t k = 0; k < q; k++) {
        EACH_ROW(r) {
            vec value = splat(rows[k * PANEL + r]);
            EACH_VECTOR(j)
                w[r][j] = keep_if_below(w[r][j], value, load(panel + k * PANEL + j * LANES));
        }
    }
}

#endif
