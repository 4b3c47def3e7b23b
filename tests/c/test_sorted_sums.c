/* The sort, the projection and the running sums, against long double. */
#include <float.h>

#include "check.h"
#include "sorted_sums/sorted_sums.h"

typedef enum { EVEN, TIED, HEAVY, OFFSET, CONSTANT, FALLING, EXPONENTS, TINY, HUGE_SPAN } shape;

static double draw(shape kind, ptrdiff_t row)
{
    const double u = uniform();
    switch (kind) {
    case TIED: return round(2.0 * u); /* gives both signs of zero */
    case HEAVY: return 1.0 / (u * u * u);
    case OFFSET: return 1e12 + u;
    case CONSTANT: return 3.0;
    case FALLING: return -(double)row;
    case EXPONENTS: return ldexp(u, (int)(1000.0 * uniform()));
    case TINY: return u * 1e-320;
    case HUGE_SPAN: return u * DBL_MAX;
    default: return u;
    }
}

/* Draws n positions into x, and returns them sorted once the order is checked. */
static mdd_point *checked_sort(shape kind, double *x, ptrdiff_t n)
{
    DESCRIBE("the sort: shape %d, n %td", kind, n);
    mdd_point *points = malloc((size_t)n * sizeof *points);
    mdd_point *spare = malloc((size_t)n * sizeof *spare);
    memset(points, GUARD_BYTE, (size_t)n * sizeof *points);
    for (ptrdiff_t t = 0; t < n; t++)
        x[t] = draw(kind, t);
    mdd_sort_positions(x, n, points, spare);
    /* Rising strictly in (position, row), the n points are a stable permutation. */
    for (ptrdiff_t t = 0; t < n; t++) {
        const mdd_point here = points[t], before = points[t ? t - 1 : 0];
        CHECK(here.row >= 0 && here.row < n && here.position == x[here.row]);
        CHECK(t == 0 || before.position < here.position ||
              (before.position == here.position && before.row < here.row));
    }
    free(spare);
    return points;
}

static void check_sort(shape kind, ptrdiff_t n)
{
    double *x = guarded(n, NAN);
    free(checked_sort(kind, x, n));
    release(x, n);
}

static void add_distance_product(const mdd_line *line)
{
    const ptrdiff_t segments = (line->n - 1) / MDD_SEGMENT + 1;
    for (ptrdiff_t k = segments - 1; k >= 0; k--)
        mdd_gather_segment(line, k);
    mdd_link_segments(line);
    for (ptrdiff_t k = segments - 1; k >= 0; k--)
        mdd_spread_segment(line, k);
}

/* Entry (t, s) of AᵀA is the number of points at or above both. */
static double *counts_at_or_above(const mdd_point *points, ptrdiff_t n)
{
    double *counts = guarded(n, NAN);
    for (ptrdiff_t t = 0, first = 0; t < n; t++) {
        first = points[t].position == points[first].position ? first : t;
        counts[points[t].row] = (double)(n - first);
    }
    return counts;
}

static void check_product(shape kind, ptrdiff_t n, ptrdiff_t m, int dominance)
{
    const double start = 0x1p-10;
    const ptrdiff_t carries = 4 * m * ((n - 1) / MDD_SEGMENT + 1);
    double *x = guarded(n, NAN), *v = random_values(n * m);
    mdd_point *points = checked_sort(kind, x, n);
    double *counts = counts_at_or_above(points, n);
    const mdd_line line = {points, n, m, v, guarded(n * m, start), guarded(n * m, NAN),
                           guarded(carries, NAN)};
    DESCRIBE("the product: shape %d, n %td, m %td, dominance %d", kind, n, m, dominance);
    (dominance ? mdd_add_dominance_gram : add_distance_product)(&line);

    /* Long lines are checked at a spread of places that includes the last. */
    for (ptrdiff_t place = n - 1; place >= 0; place -= n <= 32 ? 1 : n / 8) {
        const ptrdiff_t t = points[place].row;
        for (ptrdiff_t c = 0; c < m; c++) {
            exact_sum sum = {start, start};
            for (ptrdiff_t s = 0; s < n; s++) {
                long double weight = dominance ? fmin(counts[t], counts[s])
                                               : fabsl((long double)x[t] - x[s]);
                add_term(&sum, weight * v[s * m + c]);
            }
            CHECK(agrees(line.out[t * m + c], sum));
        }
    }
    free(points);
    release(x, n);
    release(counts, n);
    release(v, n * m);
    release(line.out, n * m);
    release(line.sorted_v, n * m);
    release(line.carries, carries);
}

static void check_projection(ptrdiff_t n, ptrdiff_t q)
{
    DESCRIBE("the projection: n %td, q %td", n, q);
    double *x = random_values(n * q), *centre = random_values(q), *direction = random_values(q);
    double *positions = guarded(n, NAN);
    mdd_project(x, n, q, centre, direction, positions);
    for (ptrdiff_t t = 0; t < n; t++) {
        exact_sum sum = {0.0L, 0.0L};
        for (ptrdiff_t k = 0; k < q; k++)
            add_term(&sum, ((long double)x[k * n + t] - centre[k]) * direction[k]);
        CHECK(agrees(positions[t], sum));
    }
    release(x, n * q);
    release(centre, q);
    release(direction, q);
    release(positions, n);
}

static void distance_covariance_sums(ptrdiff_t n)
{
    DESCRIBE("distance covariance, n %td", n);
    double *x = random_values(n), *y = random_values(n);
    mdd_point *points = malloc(2 * (size_t)n * sizeof *points);
    mdd_pair *pairs = malloc(2 * (size_t)n * sizeof *pairs);
    for (ptrdiff_t t = 0; t < n; t += 2) {
        x[t] = round(4.0 * x[t]) / 4.0;
        y[t] = round(4.0 * y[t]) / 4.0;
    }
    exact_sum expected = {0.0L, 0.0L};
    for (ptrdiff_t t = 0; t < n; t++)
        for (ptrdiff_t s = 0; s < t; s++)
            add_term(&expected, fabs(x[t] - x[s]) * fabs(y[t] - y[s]));
    mdd_sort_positions(x, n, points, points + n);
    CHECK(agrees(mdd_sort_pairs(points, n, y, pairs, pairs + n), expected));
    for (ptrdiff_t t = 1; t < n; t++)
        CHECK(pairs[t - 1].y <= pairs[t].y);
    /* The last run of a level may have no second part. */
    CHECK(mdd_merge_pairs(pairs, n, n, points[n - 1].position, pairs + n) == 0.0);
    free(points);
    free(pairs);
    release(x, n);
    release(y, n);
}

int main(void)
{
    for (ptrdiff_t n = 1; n < 700; n += 1 + n / 4)
        distance_covariance_sums(n);
    for (shape kind = EVEN; kind <= HUGE_SPAN; kind++) {
        for (ptrdiff_t n = 1; n <= 200; n++)
            check_sort(kind, n);
        check_sort(kind, 50000);
    }
    for (int dominance = 0; dominance < 2; dominance++) {
        for (ptrdiff_t n = 1; n <= 2 * MDD_SEGMENT + 2; n++)
            check_product(n % 2 ? EVEN : TIED, n, 1, dominance);
        for (shape kind = EVEN; kind <= FALLING; kind++)
            for (ptrdiff_t m = 1; m <= 5; m++)
                check_product(kind, 3 * MDD_SEGMENT + m - 2, m, dominance);
        check_product(HEAVY, 300, 37, dominance);
    }
    for (ptrdiff_t q = 1; q <= 5; q++)
        for (ptrdiff_t n = 1; n <= 2100; n += n < 20 ? 1 : 1004)
            check_projection(n, q);
    printf("line: ok\n");
    return 0;
}
