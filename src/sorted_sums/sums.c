#include "../compensated.h"
#include "../compiler.h"
#include "sorted_sums.h"

enum { ROWS_AHEAD = 16, PROJECTION_ROWS = 1024 };

/* A segment passes four carries, each m long, to its neighbours: in each direction a sum of v and
 * a moment, which is the sum of v times its distance from an edge. After `gather` they cover the
 * segment itself, about the edge where that direction leaves it. After `link` they cover all the
 * points before the segment in that direction, about the edge where that direction enters. */
enum { RIGHTWARD_SUM, RIGHTWARD_MOMENT, LEFTWARD_SUM, LEFTWARD_MOMENT, CARRIES };

static inline double *carry(const mdd_line *line, ptrdiff_t segment, int which)
{
    return line->carries + (segment * CARRIES + which) * line->m;
}

static inline ptrdiff_t segment_end(const mdd_line *line, ptrdiff_t segment)
{
    ptrdiff_t end = (segment + 1) * MDD_SEGMENT;
    return end < line->n ? end : line->n;
}

INLINE void fetch_ahead(const mdd_line *line, const double *array, ptrdiff_t t, ptrdiff_t m)
{
    const double *row = array + line->points[t + ROWS_AHEAD < line->n ? t + ROWS_AHEAD : t].row * m;
    PREFETCH(row);
    if (m > 1)
        PREFETCH(row + (m < 16 ? m - 1 : 8));
}

INLINE void gather(const mdd_line *line, ptrdiff_t segment, ptrdiff_t m, double *restrict sum,
                   double *restrict about_right, double *restrict about_left)
{
    const mdd_point *points = line->points;
    const ptrdiff_t first = segment * MDD_SEGMENT, end = segment_end(line, segment);
    const double left = points[first].position, right = points[end - 1].position;
    for (ptrdiff_t c = 0; c < m; c++)
        sum[c] = about_right[c] = about_left[c] = 0.0;
    for (ptrdiff_t t = first; t < end; t++) {
        const double *restrict source = line->v + points[t].row * m;
        double *restrict target = line->sorted_v + t * m;
        const double to_right = right - points[t].position, to_left = points[t].position - left;
        fetch_ahead(line, line->v, t, m);
        for (ptrdiff_t c = 0; c < m; c++) {
            double value = source[c];
            target[c] = value;
            sum[c] += value;
            about_right[c] += to_right * value;
            about_left[c] += to_left * value;
        }
    }
    for (ptrdiff_t c = 0; c < m; c++)
        carry(line, segment, LEFTWARD_SUM)[c] = sum[c];
}

/* Visits `count` points from `start` in the direction `step`, and adds to each one's output the
 * sum of distance times v over the points that come before it in that direction. */
INLINE void walk(const mdd_line *line, ptrdiff_t start, ptrdiff_t count, ptrdiff_t step,
                 ptrdiff_t m, double *restrict sum, double *restrict moment)
{
    const mdd_point *points = line->points;
    double previous = points[start].position;
    for (ptrdiff_t t = start; count > 0; t += step, count--) {
        const double *restrict values = line->sorted_v + t * m;
        double *restrict target = line->out + points[t].row * m;
        const double gap = step > 0 ? points[t].position - previous : previous - points[t].position;
        previous = points[t].position;
        if (step > 0)
            fetch_ahead(line, line->out, t, m);
        for (ptrdiff_t c = 0; c < m; c++) {
            moment[c] += gap * sum[c];
            sum[c] += values[c];
            target[c] += moment[c];
        }
    }
}

INLINE void visit(const mdd_line *line, ptrdiff_t segment, ptrdiff_t m, int spreading)
{
    const ptrdiff_t first = segment * MDD_SEGMENT, end = segment_end(line, segment);
    double *sum = carry(line, segment, RIGHTWARD_SUM);
    double *rightward = carry(line, segment, RIGHTWARD_MOMENT);
    double *leftward = carry(line, segment, LEFTWARD_MOMENT);
    if (spreading) {
        walk(line, first, end - first, 1, m, sum, rightward);
        walk(line, end - 1, end - first, -1, m, carry(line, segment, LEFTWARD_SUM), leftward);
    } else {
        gather(line, segment, m, sum, rightward, leftward);
    }
}

/* A constant m keeps the running sums in registers. */
INLINE void visit_with_known_columns(const mdd_line *line, ptrdiff_t segment, int spreading)
{
    switch (line->m) {
    case 1: visit(line, segment, 1, spreading); break;
    case 2: visit(line, segment, 2, spreading); break;
    case 3: visit(line, segment, 3, spreading); break;
    case 4: visit(line, segment, 4, spreading); break;
    default: visit(line, segment, line->m, spreading);
    }
}

void mdd_gather_segment(const mdd_line *line, ptrdiff_t segment)
{
    visit_with_known_columns(line, segment, 0);
}

void mdd_spread_segment(const mdd_line *line, ptrdiff_t segment)
{
    visit_with_known_columns(line, segment, 1);
}

static void link_column(const mdd_line *line, ptrdiff_t column, int rightward)
{
    const ptrdiff_t segments = (line->n + MDD_SEGMENT - 1) / MDD_SEGMENT;
    const double sign = rightward ? 1.0 : -1.0;
    double sum = 0.0, sum_error = 0.0, moment = 0.0, moment_error = 0.0;
    double behind = line->points[rightward ? 0 : line->n - 1].position;
    for (ptrdiff_t k = 0; k < segments; k++) {
        const ptrdiff_t segment = rightward ? k : segments - 1 - k;
        const ptrdiff_t first = segment * MDD_SEGMENT, last = segment_end(line, segment) - 1;
        const double entry = line->points[rightward ? first : last].position;
        const double leaving = line->points[rightward ? last : first].position;
        double *sums = carry(line, segment, rightward ? RIGHTWARD_SUM : LEFTWARD_SUM) + column;
        double *moments = sums + line->m;
        const double own_sum = *sums, own_moment = *moments;

        *sums = sum + sum_error;
        mdd_add_compensated(&moment, &moment_error, sign * (entry - behind) * *sums);
        *moments = moment + moment_error;
        mdd_add_compensated(&moment, &moment_error, sign * (leaving - entry) * *sums + own_moment);
        mdd_add_compensated(&sum, &sum_error, own_sum);
        behind = leaving;
    }
}

void mdd_link_segments(const mdd_line *line)
{
    for (ptrdiff_t column = 0; column < line->m; column++) {
        link_column(line, column, 1);
        link_column(line, column, 0);
    }
}

void mdd_project(const double *x, ptrdiff_t n, ptrdiff_t q, const double *centre,
                 const double *direction, double *positions)
{
    for (ptrdiff_t first = 0; first < n; first += PROJECTION_ROWS) {
        const ptrdiff_t count = n - first < PROJECTION_ROWS ? n - first : PROJECTION_ROWS;
        double *restrict target = positions + first;
        for (ptrdiff_t t = 0; t < count; t++)
            target[t] = 0.0;
        for (ptrdiff_t k = 0; k < q; k++) {
            const double *restrict column = x + k * n + first;
            const double origin = centre[k], weight = direction[k];
            for (ptrdiff_t t = 0; t < count; t++)
                target[t] += (column[t] - origin) * weight;
        }
    }
}
