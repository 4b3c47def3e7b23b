/* Finds a table by name. pairwise/dispatch.c decides which instruction set this CPU should run. */
#include <string.h>

#include "landmarks.h"

extern const mdd_landmark_kernels mdd_double_avx512, mdd_single_avx512,
    mdd_double_avx2, mdd_single_avx2, mdd_double_neon,
    mdd_single_neon, mdd_double_portable, mdd_single_portable;

static const mdd_landmark_kernels *const tables[][2] = {
#ifdef MDD_HAVE_AVX512
    {&mdd_double_avx512, &mdd_single_avx512},
#endif
#ifdef MDD_HAVE_AVX2
    {&mdd_double_avx2, &mdd_single_avx2},
#endif
#ifdef MDD_HAVE_NEON
    {&mdd_double_neon, &mdd_single_neon},
#endif
    {&mdd_double_portable, &mdd_single_portable},
};

const mdd_landmark_kernels *mdd_landmark_kernels_named(const char *name, int single)
{
    for (size_t k = 0; k < sizeof tables / sizeof *tables; k++)
        if (strcmp(name, tables[k][0]->name) == 0)
            return tables[k][single != 0];
    return NULL;
}
