/* The micro-kernels' interface: one table of functions and block sizes per instruction set.
 *
 * A tile is all pairs between two blocks of rows. Its cost grows with the product of the two
 * lengths and its data with their sum, so a tile that fits the cache is bound by arithmetic.
 * docs/kernel.md explains the layouts and the limits. */
#ifndef MDD_TILES_H
#define MDD_TILES_H

#include <stddef.h>
#include <string.h>

/* Every padded length and block length is a multiple of this, and so of every panel. */
#define MDD_ROW_MULTIPLE 32
#define MDD_WIDE_BLOCK 256

/* Added to each squared distance, so that a reciprocal root never meets zero. Packed X spans
 * 2^200, so this is far below rounding, and mdd_unpack sets to zero a result made only of it. */
#define MDD_SQUARE_FLOOR 0x1p-800

/* More than the floor can add to a sum of distances, and only 2^-550 of the largest term. */
#define MDD_FLOOR_TRACE 0x1p-350

/* Rows of packed data; packing.h describes the layouts. */
typedef struct {
    const double *x;
    const double *v;
    double *out;
    ptrdiff_t rows;
    ptrdiff_t strip_stride; /* wide layout only */
} mdd_block;

/* With W the weights between the rows of b and of a, adds W·a.v to b.out and, if `both`, adds
 * the weights the other way times b.v to a.out. For a block with itself, pass both = 0.
 * `scratch` is 64-byte aligned and holds mdd_scratch_size doubles. */
typedef void (*mdd_tile)(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                         int both, double *scratch);

/* One kind of weight between two rows. tiles.c lists them. */
typedef struct {
    const char *name;
    int symmetric;
    int scales_with_x; /* w(c·x, c·y) = c·w(x, y), so packing may rescale X */
    double trace;      /* what MDD_SQUARE_FLOOR can leave in a sum that should be zero */
    mdd_tile narrow;
    mdd_tile wide; /* optional, and only for a symmetric weight */
} mdd_weight;

typedef struct {
    const char *name;
    ptrdiff_t panel;     /* rows stored together in the narrow layout */
    ptrdiff_t strip;     /* columns stored together in the wide layout */
    ptrdiff_t wide_from; /* the number of columns from which the wide tile is faster */
    const mdd_weight *weights; /* ends at a NULL name */
} mdd_kernels;

/* The tables that this CPU can run, fastest first; NULL past the last. */
const mdd_kernels *mdd_available_kernels(int position);

/* The table named by MDDFAST_KERNEL, or the fastest; NULL if the name is not available. */
const mdd_kernels *mdd_chosen_kernels(void);

/* NULL if there is no weight of that name. */
static inline const mdd_weight *mdd_find_weight(const mdd_kernels *kernels, const char *name)
{
    for (const mdd_weight *weight = kernels->weights; weight->name; weight++)
        if (strcmp(weight->name, name) == 0)
            return weight;
    return NULL;
}

static inline ptrdiff_t mdd_scratch_size(ptrdiff_t rows, ptrdiff_t m, int wide)
{
    return wide ? (rows + 8) * (MDD_WIDE_BLOCK + 8) : (rows + MDD_ROW_MULTIPLE) * m;
}

#endif
