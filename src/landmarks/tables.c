/* Finds a table by name. tiles/dispatch.c decides which instruction set this CPU should run. */
#include <string.h>

#include "landmarks.h"

extern const mdd_landmark_kernels mdd_landmarks_avx512_double, mdd_landmarks_avx512_single,
    mdd_landmarks_avx2_double, mdd_landmarks_avx2_single, mdd_landmarks_neon_double,
    mdd_landmarks_neon_single, mdd_landmarks_portable_double, mdd_landmarks_portable_single;

static const mdd_landmark_kernels *const tables[][2] = {
#ifdef MDD_HAVE_AVX512
    {&mdd_landmarks_avx512_double, &mdd_landmarks_avx512_single},
#endif
#ifdef MDD_HAVE_AVX2
    {&mdd_landmarks_avx2_double, &mdd_landmarks_avx2_single},
#endif
#ifdef MDD_HAVE_NEON
    {&mdd_landmarks_neon_double, &mdd_landmarks_neon_single},
#endif
    {&mdd_landmarks_portable_double, &mdd_landmarks_portable_single},
};

const mdd_landmark_kernels *mdd_landmark_kernels_named(const char *name, int single)
{
    for (size_t k = 0; k < sizeof tables / sizeof *tables; k++)
        if (strcmp(name, tables[k][0]->name) == 0)
            return tables[k][single != 0];
    return NULL;
}
