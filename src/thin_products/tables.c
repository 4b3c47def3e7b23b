/* Finds a table by name. pairwise/dispatch.c decides which instruction set this CPU should run. */
#include <string.h>

#include "thin_products.h"

extern const mdd_thin_kernels mdd_thin_avx512, mdd_thin_avx2, mdd_thin_neon, mdd_thin_portable;

const mdd_thin_kernels *mdd_thin_kernels_named(const char *name)
{
#ifdef MDD_HAVE_AVX512
    if (strcmp(name, mdd_thin_avx512.name) == 0)
        return &mdd_thin_avx512;
#endif
#ifdef MDD_HAVE_AVX2
    if (strcmp(name, mdd_thin_avx2.name) == 0)
        return &mdd_thin_avx2;
#endif
#ifdef MDD_HAVE_NEON
    if (strcmp(name, mdd_thin_neon.name) == 0)
        return &mdd_thin_neon;
#endif
    return strcmp(name, mdd_thin_portable.name) == 0 ? &mdd_thin_portable : NULL;
}
