/* Finds a table by name. tiles/dispatch.c decides which instruction set this CPU should run. */
#include <string.h>

#include "tall.h"

extern const mdd_tall_kernels mdd_tall_avx512, mdd_tall_avx2, mdd_tall_neon, mdd_tall_portable;

const mdd_tall_kernels *mdd_tall_kernels_named(const char *name)
{
#ifdef MDD_HAVE_AVX512
    if (strcmp(name, mdd_tall_avx512.name) == 0)
        return &mdd_tall_avx512;
#endif
#ifdef MDD_HAVE_AVX2
    if (strcmp(name, mdd_tall_avx2.name) == 0)
        return &mdd_tall_avx2;
#endif
#ifdef MDD_HAVE_NEON
    if (strcmp(name, mdd_tall_neon.name) == 0)
        return &mdd_tall_neon;
#endif
    return strcmp(name, mdd_tall_portable.name) == 0 ? &mdd_tall_portable : NULL;
}
