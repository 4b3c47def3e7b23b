/* The tiles of each weight in radial_weights.h. */
#ifndef MDD_RADIAL_H
#define MDD_RADIAL_H

#include "../radial_weights.h"
#include "narrow.h"
#include "squares.h"
#include "wide.h"

#define RADIAL_TILES(name)                                                                         \
    INLINE void name##_weights(weights w, const double *rows, const double *panel, ptrdiff_t q)    \
    {                                                                                              \
        squared_distances(w, rows, panel, q);                                                      \
        EACH_ROW(r) EACH_VECTOR(j) w[r][j] = name(w[r][j], 1.0);                                   \
    }                                                                                              \
    static void name##_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,      \
                            int both, double *scratch)                                             \
    {                                                                                              \
        narrow_tile(name##_weights, 0, a, b, q, m, both, scratch);                                 \
    }                                                                                              \
    static void wide_##name##_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q,            \
                                   ptrdiff_t m, int both, double *scratch)                         \
    {                                                                                              \
        wide_tile(name##_weights, a, b, q, m, both, scratch);                                      \
    }

EACH_RADIAL_WEIGHT(RADIAL_TILES)

#endif
