/* Compiled once per instruction set, which a macro selects in simd.h. */
#include "narrow.h"
#include "wide.h"

const mdd_kernels KERNELS = {
    KERNELS_NAME, PANEL, STRIP, WIDE_FROM, narrow_distance, wide_distance, dominance,
};
