/* Chooses the instruction set at run time. This file is built with baseline flags, so that it is
 * safe to run on any CPU. */
#include <stdlib.h>
#include <string.h>

#include "tiles.h"

extern const mdd_kernels mdd_kernels_avx512, mdd_kernels_avx2, mdd_kernels_neon,
    mdd_kernels_portable;

const mdd_kernels *mdd_available_kernels(int position)
{
    const mdd_kernels *found[4];
    int count = 0;
#ifdef MDD_HAVE_AVX512
    if (__builtin_cpu_supports("avx512f"))
        found[count++] = &mdd_kernels_avx512;
#endif
#ifdef MDD_HAVE_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        found[count++] = &mdd_kernels_avx2;
#endif
#ifdef MDD_HAVE_NEON
    found[count++] = &mdd_kernels_neon;
#endif
    found[count++] = &mdd_kernels_portable;
    return position < count ? found[position] : NULL;
}

const mdd_kernels *mdd_chosen_kernels(void)
{
    const char *wanted = getenv("MDDFAST_KERNEL");
    const mdd_kernels *kernels;
    for (int position = 0; (kernels = mdd_available_kernels(position)) != NULL; position++)
        if (wanted == NULL || *wanted == '\0' || strcmp(wanted, kernels->name) == 0)
            break;
    return kernels;
}
