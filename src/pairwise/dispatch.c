/* Chooses the instruction set at run time. This file is built with baseline flags, so that it is
 * safe to run on any CPU. */
#include <stdlib.h>
#include <string.h>

#include "tiles.h"

extern const mdd_kernels mdd_tiles_avx512, mdd_single_tiles_avx512, mdd_tiles_avx2,
    mdd_single_tiles_avx2, mdd_tiles_neon, mdd_single_tiles_neon, mdd_tiles_portable,
    mdd_single_tiles_portable;

const mdd_kernels *mdd_available_kernels(int position, int single)
{
    const mdd_kernels *found[4];
    int count = 0;
#ifdef MDD_HAVE_AVX512
    if (__builtin_cpu_supports("avx512f"))
        found[count++] = single ? &mdd_single_tiles_avx512 : &mdd_tiles_avx512;
#endif
#ifdef MDD_HAVE_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        found[count++] = single ? &mdd_single_tiles_avx2 : &mdd_tiles_avx2;
#endif
#ifdef MDD_HAVE_NEON
    found[count++] = single ? &mdd_single_tiles_neon : &mdd_tiles_neon;
#endif
    found[count++] = single ? &mdd_single_tiles_portable : &mdd_tiles_portable;
    return position < count ? found[position] : NULL;
}

const mdd_kernels *mdd_chosen_kernels(int single)
{
    const char *wanted = getenv("MDDFAST_KERNEL");
    const mdd_kernels *kernels;
    for (int position = 0; (kernels = mdd_available_kernels(position, single)); position++)
        if (wanted == NULL || *wanted == '\0' || strcmp(wanted, kernels->name) == 0)
            break;
    return kernels;
}
