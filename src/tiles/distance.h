/* The weight of MDD and ICM: the Euclidean distance between two rows. */
#ifndef MDD_DISTANCE_H
#define MDD_DISTANCE_H

#include "narrow.h"
#include "wide.h"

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

/* A constant q or m lets the compiler drop that loop and overlap its work with the roots. */
INLINE void with_known_columns(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                               double *scratch)
{
    switch (m) {
    case 1: narrow_tile(distance_weights, 0, a, b, q, 1, 1, scratch); break;
    case 2: narrow_tile(distance_weights, 0, a, b, q, 2, 1, scratch); break;
    case 3: narrow_tile(distance_weights, 0, a, b, q, 3, 1, scratch); break;
    default: narrow_tile(distance_weights, 0, a, b, q, m, 1, scratch);
    }
}

static void distance_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                          int both, double *scratch)
{
    if (!both) {
        narrow_tile(distance_weights, 0, a, b, q, m, 0, scratch);
        return;
    }
    switch (q) {
    case 2: with_known_columns(a, b, 2, m, scratch); break;
    case 3: with_known_columns(a, b, 3, m, scratch); break;
    case 4: with_known_columns(a, b, 4, m, scratch); break;
    default: with_known_columns(a, b, q, m, scratch);
    }
}

static void wide_distance_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                               int both, double *scratch)
{
    wide_tile(distance_weights, a, b, q, m, both, scratch);
}

#endif
