/* The table of tiles. Compiled once per instruction set, which a macro selects in simd.h. */
#include "distance.h"
#include "dominance.h"

static const mdd_weight weight_kinds[] = {
    {.name = "distance", .symmetric = 1, .scales_with_x = 1, .narrow = distance_tile,
     .wide = wide_distance_tile},
    {.name = "dominance", .narrow = dominance_tile},
    {.name = NULL},
};

const mdd_kernels KERNELS = {KERNELS_NAME, PANEL, STRIP, WIDE_FROM, weight_kinds};
