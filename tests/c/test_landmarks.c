/* The landmark micro-kernels alone, on every instruction set and in both precisions. */
#include "check.h"
#include "landmarks/landmarks.h"
#include "pairwise/tiles.h"

static void test_tile(const mdd_landmark_kernels *kernels, int gaussian, ptrdiff_t targets,
                      ptrdiff_t sources, ptrdiff_t q, ptrdiff_t m)
{
    double *a = random_values(targets * q), *b = random_values(sources * q);
    double *v = random_values(sources * m), *origin = random_values(q), *shift = random_values(2 * m);
    memcpy(b, a, q * sizeof(double)); /* a distance of zero */
    double *packed_a = guarded(q * MDD_STRIDE, NAN), *packed_b = guarded(q * MDD_STRIDE, NAN);
    double *weights = guarded(m * MDD_STRIDE, NAN), *out = guarded(m * MDD_STRIDE, 1.0);
    double *scales = guarded(m, NAN), *totals = guarded(m, 0.0);

    kernels->pack_points(&(mdd_strided){a, targets, q, q, 1, NULL}, 0, origin, 0.5, packed_a);
    kernels->pack_points(&(mdd_strided){b, sources, q, q, 1, NULL}, 0, origin, 0.5, packed_b);
    kernels->pack_weights(&(mdd_strided){v, sources, m, 1, sources, NULL}, 0, shift, weights, scales,
                          totals);
    kernels->tile(mdd_landmark_weight_named(kernels, gaussian ? "gaussian" : "distance"), packed_a,
                  targets, &(mdd_sources){packed_b, weights, scales, sources, 0}, q, m, out);

    double tolerance = (kernels->real_size == 4 ? 2e-6 : 1e-14) * (double)(sources + q);
    for (ptrdiff_t c = 0; c < m; c++)
        for (ptrdiff_t t = 0; t < targets; t++) {
            double sum = 1.0, total = 0.0;
            for (ptrdiff_t s = 0; s < sources; s++) {
                double square = 0.0, weight = v[c * sources + s] - shift[c] - shift[m + c];
                for (ptrdiff_t k = 0; k < q; k++)
                    square += (a[t * q + k] - b[s * q + k]) * (a[t * q + k] - b[s * q + k]);
                sum += (gaussian ? exp(-square / 8.0) : 0.5 * sqrt(square)) * weight;
                total += weight;
            }
            CHECK(fabs(out[c * MDD_STRIDE + t] - sum) < tolerance);
            CHECK(fabs(totals[c] - total) < tolerance);
        }
    release(a, targets * q), release(b, sources * q), release(v, sources * m);
    release(origin, q), release(shift, 2 * m), release(scales, m), release(totals, m);
    release(packed_a, q * MDD_STRIDE), release(packed_b, q * MDD_STRIDE);
    release(weights, m * MDD_STRIDE), release(out, m * MDD_STRIDE);
}

static void test_eliminate(const mdd_landmark_kernels *kernels)
{
    enum { ROW = 5 };
    double *factor = random_values(ROW), *sides = random_values((ROW + 1) * MDD_SIDES);
    exact_sum expected[MDD_SIDES] = {{0, 0}};
    for (int r = 0; r < MDD_SIDES; r++)
        for (int j = 0; j <= ROW; j++)
            add_term(&expected[r], (j < ROW ? -factor[ROW - 1 - j] : 1.0) * sides[j * MDD_SIDES + r]);
    kernels->eliminate(factor + ROW - 1, -1, ROW, sides);
    for (int r = 0; r < MDD_SIDES; r++)
        CHECK(agrees(sides[ROW * MDD_SIDES + r], expected[r]));
    release(factor, ROW), release(sides, (ROW + 1) * MDD_SIDES);
}

int main(void)
{
    static const ptrdiff_t lengths[] = {1, 2, 33, 127, MDD_BLOCK};
    for (int position = 0; mdd_available_kernels(position, 0); position++)
        for (int single = 0; single < 2; single++) {
            const char *name = mdd_available_kernels(position, 0)->name;
            const mdd_landmark_kernels *kernels = mdd_landmark_kernels_named(name, single);
            DESCRIBE("%s, single precision %d", name, single);
            CHECK(kernels != NULL);
            test_eliminate(kernels);
            for (ptrdiff_t k = 0; k < COUNT(lengths) * COUNT(lengths); k++)
                for (int gaussian = 0; gaussian <= !single; gaussian++)
                    test_tile(kernels, gaussian, lengths[k / COUNT(lengths)],
                              lengths[k % COUNT(lengths)], 1 + k % 4, 1 + k % 13);
        }
    puts("landmarks: passed");
    return 0;
}
