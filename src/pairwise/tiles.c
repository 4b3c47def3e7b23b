/* The table of tiles. Compiled once per instruction set, which a macro selects in vectors.h. */
#include "distance.h"
#include "dominance.h"
#include "radial.h"

#define RADIAL_ROW(weight)                                                                         \
    {.name = #weight, .symmetric = 1, .narrow = weight##_tile, .wide = wide_##weight##_tile},

static const mdd_weight weight_kinds[] = {
    {.name = "distance", .symmetric = 1, .scales_with_x = 1, .trace = MDD_FLOOR_TRACE,
     .narrow = distance_tile, .wide = wide_distance_tile},
    {.name = "dominance", .narrow = dominance_tile},
    EACH_RADIAL_WEIGHT(RADIAL_ROW)
    {.name = NULL},
};

const mdd_kernels WITH_SET_NAME(mdd_kernels) = {SET_NAME, PANEL, STRIP, WIDE_FROM, weight_kinds};
