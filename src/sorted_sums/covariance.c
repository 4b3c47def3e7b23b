/* The sums behind distance covariance and MDC, for variables of one column. A distance on a line
 * is the sum of the gaps between two points, so each sum is over the gaps, with positive terms. */
#include <math.h>

#include "../compensated.h"
#include "../compiler.h"
#include "sorted_sums.h"

/* Plain sums take this many terms, and are then added to compensated ones. */
enum { RUN = 256 };
enum { SHORTEST_MERGE = 16 };

typedef struct {
    double sum, error;
} long_sum;

static inline void add_to(long_sum *total, double term)
{
    mdd_add_compensated(&total->sum, &total->error, term);
}

static inline double value_of(long_sum total) { return total.sum + total.error; }

/* Over the points of one part that are already merged: their distances in x from the pivot, their
 * distances in y from the last point merged, and the products of the two. */
enum { IN_X, IN_Y, IN_BOTH, SUMS };

/* The distance in x between the parts is the sum of the two distances from the pivot. So a point
 * needs only those three sums of the other part. */
double mdd_merge_pairs(const mdd_pair *pairs, ptrdiff_t middle, ptrdiff_t n, double pivot,
                       mdd_pair *merged)
{
    long_sum total = {0.0, 0.0}, sums[SUMS][2] = {{{0.0, 0.0}}};
    double previous = pairs[0].y, counts[2] = {0.0, 0.0};
    for (ptrdiff_t i = 0, j = middle, t = 0; t < n;) {
        double before[SUMS][2], run[SUMS][2] = {{0.0}}, run_total[2] = {0.0, 0.0};
        for (int k = 0; k < SUMS; k++)
            for (int part = 0; part < 2; part++)
                before[k][part] = value_of(sums[k][part]);
        for (const ptrdiff_t end = t + RUN < n ? t + RUN : n; t < end; t++) {
            /* Arithmetic chooses the next point, as a branch would be mispredicted. */
            static const double in_part[2][2] = {{0.0, 1.0}, {1.0, 0.0}};
            const ptrdiff_t is_left =
                (j == n) | ((i < middle) & (pairs[i].y <= pairs[j - (j == n)].y));
            const mdd_pair next = merged[t] = pairs[j + ((i - j) & -is_left)];
            const double gap = next.y - previous, distance = fabs(next.x - pivot);
            UNROLLED for (int part = 0; part < 2; part++) {
                const double own = in_part[is_left][part], other = in_part[1 - is_left][part];
                run[IN_Y][part] += gap * counts[part];
                run[IN_BOTH][part] += gap * (before[IN_X][part] + run[IN_X][part]);
                run_total[part] += other * (distance * (before[IN_Y][part] + run[IN_Y][part])
                                            + (before[IN_BOTH][part] + run[IN_BOTH][part]));
                run[IN_X][part] += own * distance;
                counts[part] += own;
            }
            previous = next.y;
            i += is_left;
            j += 1 - is_left;
        }
        add_to(&total, run_total[0] + run_total[1]);
        for (int k = 0; k < SUMS; k++)
            for (int part = 0; part < 2; part++)
                add_to(&sums[k][part], run[k][part]);
    }
    return value_of(total);
}

/* Leaves the sorted pairs in `to`. Both arrays start with the same pairs. */
static double sort_into(const mdd_point *points, mdd_pair *from, mdd_pair *to, ptrdiff_t n)
{
    if (n > SHORTEST_MERGE) {
        const ptrdiff_t middle = n / 2;
        const double within = sort_into(points, to, from, middle)
                              + sort_into(points + middle, to + middle, from + middle, n - middle);
        return within + mdd_merge_pairs(from, middle, n, points[middle].position, to);
    }
    /* A few points are faster pair by pair, which also finds their ranks without a branch. */
    double total = 0.0;
    for (ptrdiff_t t = 0; t < n; t++) {
        const mdd_pair own = from[t];
        ptrdiff_t rank = 0;
        double sum = 0.0;
        for (ptrdiff_t s = 0; s < t; s++) {
            sum += (own.x - from[s].x) * fabs(own.y - from[s].y);
            rank += from[s].y <= own.y;
        }
        for (ptrdiff_t s = t + 1; s < n; s++)
            rank += from[s].y < own.y;
        to[rank] = own;
        total += sum;
    }
    return total;
}

double mdd_sort_pairs(const mdd_point *points, ptrdiff_t n, const double *y, mdd_pair *sorted,
                      mdd_pair *spare)
{
    for (ptrdiff_t t = 0; t < n; t++)
        sorted[t] = spare[t] = (mdd_pair){points[t].position, y[points[t].row]};
    return sort_into(points, spare, sorted, n);
}

/* With F the share of the points below a gap g, and S the sum of y below it, n²·MDD² = 2·Σ g·‖S‖²
 * and dCov² = 4·Σ g_s·g_t·(F_s·(1 - F_t))² over all pairs of gaps, where s is the lower. */
double mdd_scaled_divergence(const mdd_point *points, ptrdiff_t n, const double *y, ptrdiff_t m)
{
    const double low = points[0].position, high = points[n - 1].position;
    if (low == high)
        return 0.0;
    /* Two factors bring any span near 1, even one that is subnormal or overflows. */
    int exponent = 1025;
    if (isfinite(high - low))
        frexp(high - low, &exponent);
    const double before = ldexp(1.0, -exponent / 2), after = ldexp(1.0, -exponent - -exponent / 2);
    const double step = 1.0 / (double)n;

    double divergence = 0.0, variance = 0.0, lower = 0.0;
    for (ptrdiff_t c = 0; c < m; c++) {
        double sum = 0.0;
        for (ptrdiff_t t = 1; t < n; t++) {
            const double gap =
                (points[t].position * before - points[t - 1].position * before) * after;
            sum += y[c * n + points[t - 1].row];
            divergence += gap * sum * sum;
            if (c == 0) {
                const double below = (double)t * step, above = (double)(n - t) * step;
                const double own = gap * below * below;
                variance += gap * above * above * (own + 2.0 * lower);
                lower += own;
            }
        }
    }
    return divergence * step * step / sqrt(variance);
}
