/* The distance product for points on a line, in O(n) once they are sorted.
 *
 * The part of (D·v)_t that comes from the left grows, from one point to the next, by the gap
 * between them times the sum of v so far; the part from the right mirrors it. Only gaps enter,
 * so an offset or an outlier costs no accuracy. This is a parallel prefix sum over segments of the
 * points, in three steps. `gather` sums each segment, `link` accumulates those sums serially, and
 * `spread` finishes the running sums within each segment. */
#ifndef MDD_SORTED_SUMS_H
#define MDD_SORTED_SUMS_H

#include <stddef.h>

#define MDD_SEGMENT 256

typedef struct {
    double position;
    ptrdiff_t row;
} mdd_point;

/* Stable, for finite positions. `spare` holds n points, and only part of it is touched. */
void mdd_sort_positions(const double *positions, ptrdiff_t n, mdd_point *sorted,
                        mdd_point *spare);

/* positions = (x - centre)·direction, for x stored column by column. */
void mdd_project(const double *x, ptrdiff_t n, ptrdiff_t q, const double *centre,
                 const double *direction, double *positions);

typedef struct {
    const mdd_point *points;
    ptrdiff_t n, m;
    const double *v;  /* n x m, by rows */
    double *out;      /* n x m, by rows; the product is added to it */
    double *sorted_v; /* work space, n x m */
    double *carries;  /* work space, 4m for each segment */
} mdd_line;

void mdd_gather_segment(const mdd_line *line, ptrdiff_t segment);
void mdd_link_segments(const mdd_line *line);
void mdd_spread_segment(const mdd_line *line, ptrdiff_t segment);

/* Adds AᵀA·v instead, where A_ts = 1 if point s is at or below point t. */
void mdd_add_dominance_gram(const mdd_line *line);

typedef struct {
    double x, y;
} mdd_pair;

/* One step of a merge sort on y. The pairs before `middle` have x <= pivot, the others have
 * x >= pivot, and each part is sorted on y. Returns the sum of |x_s - x_t|·|y_s - y_t| over all s
 * in one part and t in the other. */
double mdd_merge_pairs(const mdd_pair *pairs, ptrdiff_t middle, ptrdiff_t n, double pivot,
                       mdd_pair *merged);

/* MDD²(y | x)/dCov(x, x) for sorted points x, or 0 if they are all equal. y is centred, and stored
 * column by column. */
double mdd_scaled_divergence(const mdd_point *points, ptrdiff_t n, const double *y, ptrdiff_t m);

/* Pairs the points with their rows' y, and sorts them on y. Returns the sum of
 * |x_s - x_t|·|y_s - y_t| over all s < t. `spare` holds n pairs. */
double mdd_sort_pairs(const mdd_point *points, ptrdiff_t n, const double *y, mdd_pair *sorted,
                      mdd_pair *spare);

#endif
