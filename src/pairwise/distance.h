/* The weight of MDD and ICM: the Euclidean distance between two rows. */
#ifndef MDD_DISTANCE_H
#define MDD_DISTANCE_H

#include "gradient.h"
#include "squares.h"
#include "wide.h"

INLINE void distance_weights(weights w, const real *rows, const real *panel, ptrdiff_t q,
                             double rate)
{
    (void)rate;
    squared_distances(w, rows, panel, q);
    EACH_ROW(r) EACH_VECTOR(j) w[r][j] = root_of_positive(w[r][j]);
}

/* The same, but a slow divider leaves one root in TILE_ROWS to the FMA ports. */
INLINE void shared_distances(weights w, const real *rows, const real *panel, ptrdiff_t q,
                             double rate)
{
    (void)rate;
    squared_distances(w, rows, panel, q);
    EACH_ROW(r) EACH_VECTOR(j)
        w[r][j] = r == 0 ? root_without_divider(w[r][j]) : root_of_positive(w[r][j]);
}

/* A constant q or m lets the compiler drop that loop and overlap its work with the roots. */
INLINE void with_known_columns(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                               real *scratch)
{
    switch (m) {
    case 1: narrow_tile(distance_weights, 0, a, b, q, 1, 1, scratch); break;
    case 2: narrow_tile(distance_weights, 0, a, b, q, 2, 1, scratch); break;
    case 3: narrow_tile(distance_weights, 0, a, b, q, 3, 1, scratch); break;
    default: narrow_tile(distance_weights, 0, a, b, q, m, 1, scratch);
    }
}

#ifdef SLOW_DIVIDER
#include "distance_fused.h"
#include "distance_pipelined.h"

/* With a slow hardware square root, the narrow tile stalls while it waits for a batch of roots.
 * The fused and pipelined tiles overlap the roots with the multiply-adds, and are used for the
 * shapes at which that is faster. */
static void distance_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                          int both, real *scratch)
{
    const int fused = m <= FUSED_COLUMNS && q + m <= FUSED_WIDTH;
    if (fused && both)
        fused_distance_tile(a, b, q, m, 1, scratch);
    else if (fused)
        fused_distance_tile(a, b, q, m, 0, scratch);
    else if (a->x == b->x) /* one kind of root keeps D symmetric to the bit */
        narrow_tile(distance_weights, 0, a, b, q, m, 0, scratch);
    else if (!both)
        narrow_tile(shared_distances, 0, a, b, q, m, 0, scratch);
    else if (m > FUSED_COLUMNS)
        pipelined_distance_tile(a, b, q, m, scratch);
    else
        with_known_columns(a, b, q, m, scratch);
}

#else
static void distance_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                          int both, real *scratch)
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
#endif

static void wide_distance_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                               int both, real *scratch)
{
    wide_tile(distance_weights, a, b, q, m, both, scratch);
}

/* The floor keeps 1/r finite, so a pair of equal rows adds zero. A slow divider takes only half. */
INLINE void distance_slopes(weights w, const real *rows, const real *panel, ptrdiff_t q,
                            double rate)
{
    (void)rate;
    squared_distances(w, rows, panel, q);
    EACH_ROW(r) EACH_VECTOR(j)
        w[r][j] = j % 2 ? inverse_root_without_divider(w[r][j]) : inverse_root(w[r][j]);
}

static void distance_gradient_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q,
                                   ptrdiff_t m, int both, real *scratch)
{
    gradient_tile(distance_slopes, a, b, q, m, both, scratch);
}

#endif
