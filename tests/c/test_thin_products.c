/* The block kernels for tall arrays alone, on every instruction set. */
#include "check.h"
#include "thin_products/thin_products.h"
#include "pairwise/tiles.h"

enum { MOST = 7, ROWS = 70, LENGTH = 3 * MDD_THIN_MULTIPLE };

static void test_products(const mdd_thin_kernels *kernels, ptrdiff_t p, ptrdiff_t m)
{
    double *values = random_values((p + m) * LENGTH), *matrix = random_values(p * m);
    double *sums = guarded(p * m, 0.0), *out = guarded(m * LENGTH, NAN);
    const double *a[2 * MOST], **b = a + p;
    for (ptrdiff_t k = 0; k < p + m; k++)
        a[k] = values + k * LENGTH;
    kernels->cross(a, p, b, m, LENGTH, sums);
    kernels->times(a, p, matrix, m, LENGTH, out, LENGTH);
    for (ptrdiff_t j = 0; j < m; j++) {
        for (ptrdiff_t i = 0; i < p; i++) {
            exact_sum sum = {0, 0};
            for (int t = 0; t < LENGTH; t++)
                add_term(&sum, a[i][t] * b[j][t]);
            CHECK(agrees(sums[i * m + j], sum));
        }
        for (int t = 0; t < LENGTH; t++) {
            exact_sum sum = {0, 0};
            for (ptrdiff_t i = 0; i < p; i++)
                add_term(&sum, a[i][t] * matrix[i * m + j]);
            CHECK(agrees(out[j * LENGTH + t], sum));
        }
    }
    release(values, (p + m) * LENGTH), release(matrix, p * m);
    release(sums, p * m), release(out, m * LENGTH);
}

static void test_summary(const mdd_thin_kernels *kernels)
{
    double *values = random_values(2 * ROWS), *column = guarded(LENGTH, NAN), largest = 0.0;
    exact_sum sum = {0, 0}, squares = {0, 0};
    kernels->gather(values, 2, ROWS, 0.25, 0.125, LENGTH, column);
    for (int t = 0; t < ROWS; t++) {
        double value = (values[2 * t] - 0.25) - 0.125;
        add_term(&sum, value), add_term(&squares, value * value);
        largest = fmax(largest, fabs(value));
    }
    mdd_column_summary found = kernels->summarise(column, LENGTH);
    CHECK(agrees(found.sum, sum) && agrees(found.squares, squares) && found.largest == largest);
    release(values, 2 * ROWS), release(column, LENGTH);
}

static void test_exponentials(const mdd_thin_kernels *kernels, double scale)
{
    double *column = random_values(LENGTH), *out = guarded(LENGTH, NAN);
    for (int t = 0; t < LENGTH; t++)
        column[t] *= t % 2 ? scale : -scale;
    kernels->exponentials(column, LENGTH, out);
    for (int t = 0; t < LENGTH; t++) {
        double expected = exp(column[t]);
        CHECK(out[t] == expected || fabs(out[t] / expected - 1) < 5e-16 * (1 + fabs(column[t])));
    }
    release(column, LENGTH), release(out, LENGTH);
}

int main(void)
{
    for (int position = 0; mdd_available_kernels(position, 0); position++) {
        const char *name = mdd_available_kernels(position, 0)->name;
        const mdd_thin_kernels *kernels = mdd_thin_kernels_named(name);
        DESCRIBE("%s", name);
        CHECK(kernels != NULL);
        test_summary(kernels);
        for (double scale = 0.01; scale < 1e4; scale *= 1.5)
            test_exponentials(kernels, scale);
        for (ptrdiff_t k = 0; k < MOST * MOST; k++)
            test_products(kernels, 1 + k / MOST, 1 + k % MOST);
    }
    puts("thin products: passed");
    return 0;
}
