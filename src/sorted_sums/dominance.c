#include "../compensated.h"
#include "../compiler.h"
#include "sorted_sums.h"

enum { ROWS_AHEAD = 16 };

/* Running sums in the direction `step`, in which tied points all get the sum after the last of
 * them. Upwards this sets sorted_v = A·v, and downwards it adds Aᵀ·sorted_v to out. */
INLINE void running_sums(const mdd_line *line, ptrdiff_t step)
{
    const mdd_point *points = line->points;
    const ptrdiff_t n = line->n, m = line->m, end = step > 0 ? n : -1;
    double *sum = line->carries, *error = sum + m;
    for (ptrdiff_t c = 0; c < m; c++)
        sum[c] = error[c] = 0.0;
    for (ptrdiff_t t = step > 0 ? 0 : n - 1, tied = t; t != end;) {
        const ptrdiff_t ahead = t + step * ROWS_AHEAD;
        if (ahead >= 0 && ahead < n)
            PREFETCH((step > 0 ? line->v : line->out) + points[ahead].row * m);
        const double *values = step > 0 ? line->v + points[t].row * m : line->sorted_v + t * m;
        for (ptrdiff_t c = 0; c < m; c++)
            mdd_add_compensated(sum + c, error + c, values[c]);
        t += step;
        if (t != end && points[t].position == points[tied].position)
            continue;
        for (; tied != t; tied += step)
            for (ptrdiff_t c = 0; c < m; c++) {
                if (step > 0)
                    line->sorted_v[tied * m + c] = sum[c] + error[c];
                else
                    line->out[points[tied].row * m + c] += sum[c] + error[c];
            }
    }
}

void mdd_add_dominance_gram(const mdd_line *line)
{
    running_sums(line, 1);
    running_sums(line, -1);
}
