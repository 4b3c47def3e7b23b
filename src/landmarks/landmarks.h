/* The landmark micro-kernels: one table of functions per instruction set and precision.
 *
 * Both passes of the landmark product compute
 *
 *     out[t, c] += sum over s of w(target t, source s) * weight[s, c],
 *
 * where w is the distance, or one of radial_weights.h.
 *
 * In the first pass the targets are the landmarks and the sources are the rows. In the second it
 * is the other way round. So one tile function serves both.
 *
 * A tile takes one packed block of each. It adds at most MDD_BLOCK terms in its own precision,
 * and everything beyond that is summed in double precision. */
#ifndef MDD_LANDMARKS_H
#define MDD_LANDMARKS_H

#include <stddef.h>
#include <string.h>

/* A packed block holds MDD_BLOCK rows by columns, padded with zeros. Its columns lie MDD_STRIDE
 * apart, because a power of two would map them all to the same few cache sets. */
enum { MDD_BLOCK = 128, MDD_STRIDE = MDD_BLOCK + 16 };

/* The number of right-hand sides that a triangular solve takes together. */
enum { MDD_SIDES = 32 };

/* A matrix of doubles in any layout. The steps count elements. If there is an `order`, row t is
 * row order[t] of the data. */
typedef struct {
    const double *data;
    ptrdiff_t rows, columns, row_step, column_step;
    const ptrdiff_t *order;
} mdd_strided;

/* One packed block of sources. Column c of their weights is `weights` times scales[c]. If they
 * are `triangular`, it is zero after source c. */
typedef struct {
    const void *points;
    const void *weights;
    const double *scales;
    ptrdiff_t count;
    int triangular;
} mdd_sources;

/* One kind of w. */
typedef struct {
    const char *name;

    /* Stores w between a panel of targets and `count` sources, for the tile. */
    void (*fill_panel)(const void *targets, const void *sources, ptrdiff_t count, ptrdiff_t q,
                       void *panel);

    /* Turns MDD_SIDES squared distances into w. NULL for the distance. */
    void (*of_squares)(void *squares);
} mdd_landmark_weight;

typedef struct {
    const char *name;
    ptrdiff_t real_size;
    const mdd_landmark_weight *weights; /* ends at a NULL name */

    /* Packs (x - origin) * scale for the block that starts at row `first`. Packed memory is
     * aligned to 64 bytes. */
    void (*pack_points)(const mdd_strided *x, ptrdiff_t first, const double *origin, double scale,
                        void *packed);

    /* Packs v likewise, less both rows of `shift` and with each column scaled into range. Adds
     * the column sums of the rounded values to `totals`. */
    void (*pack_weights)(const mdd_strided *v, ptrdiff_t first, const double *shift, void *packed,
                         double *scales, double *totals);

    /* The sum above, for q coordinates and m columns. `out` has the shape of a packed block. */
    void (*tile)(const mdd_landmark_weight *weight, const void *targets, ptrdiff_t count,
                 const mdd_sources *sources, ptrdiff_t q, ptrdiff_t m, double *out);

    /* sides[row] -= sum over j < row of factor_row[j * step] * sides[j], each MDD_SIDES wide:
     * one step of forward substitution, always in double precision. */
    void (*eliminate)(const double *factor_row, ptrdiff_t step, ptrdiff_t row, double *sides);
} mdd_landmark_kernels;

/* The table for an instruction set named as in pairwise/dispatch.c, or NULL if it was not built. */
const mdd_landmark_kernels *mdd_landmark_kernels_named(const char *name, int single);

/* NULL if the table has no weight of that name. */
static inline const mdd_landmark_weight *
mdd_landmark_weight_named(const mdd_landmark_kernels *kernels, const char *name)
{
    for (const mdd_landmark_weight *weight = kernels->weights; weight->name; weight++)
        if (strcmp(weight->name, name) == 0)
            return weight;
    return NULL;
}

#endif
