/* The table of tiles. Compiled once per instruction set and precision, which macros select in
 * vectors.h. */
#include "distance.h"
#include "radial.h"
#ifndef MDD_SINGLE
#include "covariance.h"
#include "dominance.h"
#endif

#define RADIAL_ROW(weight)                                                                         \
    {.name = #weight, .symmetric = 1, .order = weight##_order, .narrow = weight##_tile,            \
     .wide = wide_##weight##_tile, .gradient = weight##_gradient_tile},

static const mdd_weight weight_kinds[] = {
    {.name = "distance", .symmetric = 1, .scales_with_x = 1, .trace = FLOOR_TRACE,
     .narrow = distance_tile, .wide = wide_distance_tile, .gradient = distance_gradient_tile,
     .covariance = BY_PRECISION(NULL, covariance_tile)},
#ifndef MDD_SINGLE
    {.name = "dominance", .narrow = dominance_tile},
#endif
    EACH_RADIAL_WEIGHT(RADIAL_ROW)
    {.name = NULL},
};

const mdd_kernels BY_PRECISION(WITH_SET_NAME(mdd_single_tiles), WITH_SET_NAME(mdd_tiles)) = {
    .name = SET_NAME,
    .real_size = sizeof(real),
    .row_multiple = PANEL > MDD_ROW_MULTIPLE ? PANEL : MDD_ROW_MULTIPLE,
    .panel = PANEL,
    .strip = STRIP,
    .wide_from = WIDE_FROM,
    .weights = weight_kinds,
};
