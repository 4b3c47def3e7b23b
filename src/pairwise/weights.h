/* The weights between TILE_ROWS rows of one panel and all rows of another, in registers. */
#ifndef MDD_WEIGHTS_H
#define MDD_WEIGHTS_H

#include "simd.h"
#include "tiles.h"

typedef vec weights[TILE_ROWS][TILE_VECTORS];

#define EACH_ROW(r) UNROLLED for (int r = 0; r < TILE_ROWS; r++)
#define EACH_VECTOR(j) UNROLLED for (int j = 0; j < TILE_VECTORS; j++)
#define EACH_COLUMN(c, count) UNROLLED for (int c = 0; c < (count); c++)

/* Where a row starts in the narrow layout; its columns are PANEL apart. */
INLINE ptrdiff_t row_offset(ptrdiff_t row, ptrdiff_t columns)
{
    ptrdiff_t lane = row & (PANEL - 1);
    return (row - lane) * columns + lane;
}

/* Sets w[r][j] to the weights of row r of `rows` in the sums of vector j of `panel`. */
typedef void (*weight_function)(weights w, const real *rows, const real *panel, ptrdiff_t q,
                                double rate);

#endif
