/* The tiles of each weight in radial_weights.h. */
#ifndef MDD_RADIAL_H
#define MDD_RADIAL_H

#include "../radial_weights.h"
#include "gradient.h"
#include "squares.h"
#include "wide.h"

#define WEIGHTS_FROM_SQUARES(name)                                                                 \
    INLINE void name##_weights(weights w, const real *rows, const real *panel, ptrdiff_t q,        \
                               double rate)                                                        \
    {                                                                                              \
        squared_distances(w, rows, panel, q);                                                      \
        EACH_ROW(r) EACH_VECTOR(j) w[r][j] = name(w[r][j], rate);                                  \
    }

#define TILE(name, template, weigh)                                                                \
    static void name(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m, int both,   \
                     real *scratch)                                                                \
    {                                                                                              \
        template(weigh, a, b, q, m, both, scratch);                                                \
    }

INLINE void radial_tile(weight_function weigh, const mdd_block *a, const mdd_block *b, ptrdiff_t q,
                        ptrdiff_t m, int both, real *scratch)
{
    narrow_tile(weigh, 0, a, b, q, m, both, scratch);
}

#define RADIAL_TILES(name)                                                                         \
    WEIGHTS_FROM_SQUARES(name)                                                                     \
    WEIGHTS_FROM_SQUARES(name##_slope)                                                             \
    TILE(name##_tile, radial_tile, name##_weights)                                                 \
    TILE(wide_##name##_tile, wide_tile, name##_weights)                                            \
    TILE(name##_gradient_tile, gradient_tile, name##_slope_weights)

EACH_RADIAL_WEIGHT(RADIAL_TILES)

#endif
