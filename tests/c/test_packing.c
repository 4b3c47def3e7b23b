/* Packing is exact, for any strides and any units. */
#include <float.h>

#include "check.h"
#include "pairwise/packing.h"

static void values_come_back(const mdd_kernels *kernels, ptrdiff_t n, ptrdiff_t m, int wide)
{
    DESCRIBE("%s: n %td, m %td, wide %d", kernels->name, n, m, wide);
    const double units[] = {1.0, 1e-170, 1e170, 0.0, DBL_MAX, 1e-320};
    const mdd_layout layout = {kernels, mdd_padded(n, MDD_ROW_MULTIPLE), wide};
    const ptrdiff_t size = mdd_packed_bytes(&layout, m) / 8;
    double *v = random_values(n * m), *packed = guarded(size, 0.0), *out = guarded(n * m, NAN);
    int *exponents = malloc((size_t)m * sizeof *exponents);
    ptrdiff_t nonzero = 0;
    for (ptrdiff_t k = 0; k < n * m; k++) {
        v[k] *= units[k % m % COUNT(units)];
        nonzero += v[k] != 0.0;
    }

    /* In by rows and backwards, out by columns. */
    const mdd_matrix backwards = {v + (n - 1) * m, n, m, -m, 1, 0};
    mdd_range ranges[50];
    mdd_find_ranges(&backwards, NULL, ranges);
    for (ptrdiff_t c = 0; c < m; c++)
        exponents[c] = mdd_value_exponent(ranges[c]);
    mdd_pack_values(&backwards, &layout, exponents, 0, m, packed);
    mdd_unpack(packed, &layout, exponents, 0.0, &(mdd_matrix){out, n, m, 1, n, 0});
    for (ptrdiff_t k = 0; k < n * m; k++)
        CHECK(out[k % m * n + n - 1 - k / m] == v[k]);
    for (ptrdiff_t k = 0; k < size; k++) {
        CHECK(fabs(packed[k]) < 1 << MDD_VALUE_EXPONENT);
        nonzero -= packed[k] != 0.0;
    }
    CHECK(nonzero == 0);

    free(exponents);
    release(v, n * m);
    release(packed, size);
    release(out, n * m);
}

static void points_are_scaled_exactly(const mdd_kernels *kernels, ptrdiff_t n, double unit)
{
    DESCRIBE("%s: n %td, unit %g", kernels->name, n, unit);
    enum { Q = 3, CONSTANT_COLUMN = 1 };
    const ptrdiff_t rows = mdd_padded(n, MDD_ROW_MULTIPLE), panel = kernels->panel;
    const mdd_layout layout = {kernels, rows, 0};
    double *x = random_values(n * Q), *packed = guarded(rows * Q, NAN);
    for (ptrdiff_t k = 0; k < n * Q; k++)
        x[k] = k % Q == CONSTANT_COLUMN ? 1e300 : x[k] * unit;

    const mdd_matrix points = {x, n, Q, Q, 1, 0};
    mdd_range ranges[Q];
    mdd_find_ranges(&points, NULL, ranges);
    for (int rescale = 0; rescale < 2; rescale++) {
        const mdd_weight *weight = mdd_find_weight(kernels, rescale ? "distance" : "dominance");
        const int exponent = mdd_choose_units(ranges, Q, kernels, weight, 1.0).exponent;
        mdd_pack_points(&points, &layout, ranges, exponent, 0, Q, packed);
        CHECK(rescale || exponent == 0);
        for (ptrdiff_t k = 0; k < rows * Q; k++) {
            const ptrdiff_t row = k / (panel * Q) * panel + k % panel, column = k / panel % Q;
            const double original = x[(row < n ? row : n - 1) * Q + column];
            CHECK(ldexp(packed[k], exponent) == (column == CONSTANT_COLUMN ? 0.0 : original));
            CHECK(!rescale || fabs(packed[k]) < 0x1p260);
        }
    }
    release(x, n * Q);
    release(packed, rows * Q);
}

int main(void)
{
    const double units[] = {1.0, 1e-170, 1e170, DBL_MAX, 1e-310};
    const mdd_kernels *kernels;
    for (int position = 0; (kernels = mdd_available_kernels(position, 0)) != NULL; position++) {
        for (int wide = 0; wide < 2; wide++) {
            for (ptrdiff_t n = 1; n <= 260; n++)
                values_come_back(kernels, n, 7, wide);
            for (ptrdiff_t m = 1; m <= 50; m++)
                values_come_back(kernels, 33, m, wide);
        }
        for (ptrdiff_t n = 2; n <= 70; n++)
            for (ptrdiff_t k = 0; k < COUNT(units); k++)
                points_are_scaled_exactly(kernels, n, units[k]);
    }
    printf("packing: ok\n");
    return 0;
}
