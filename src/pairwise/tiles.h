/* The micro-kernels' interface: one table of functions and block sizes per instruction set
 * and precision.
 *
 * A tile is all pairs between two blocks of rows. Its cost grows with the product of the two
 * lengths and its data with their sum, so a tile that fits the cache is bound by arithmetic.
 * docs/kernel.md explains the layouts and the limits. */
#ifndef MDD_TILES_H
#define MDD_TILES_H

#include <stddef.h>
#include <string.h>

/* Every padded length and block length is a multiple of this, and of the panel. */
#define MDD_ROW_MULTIPLE 32
#define MDD_LONGEST_PANEL 64
#define MDD_WIDE_BLOCK 256
#define MDD_COVARIANCE_SUMS 3

/* Packed V reaches 2 to this power, so that its products with the smallest weights are seldom
 * subnormal, which is slow. */
#define MDD_VALUE_EXPONENT 20

/* Only the tiles know the type of packed values. The driver counts bytes. */
#if defined(MDD_SINGLE)
typedef float mdd_packed;
#elif defined(MDD_DOUBLE)
typedef double mdd_packed;
#else
typedef void mdd_packed;
#endif

/* Rows of packed data; packing.h describes the layouts. */
typedef struct {
    const mdd_packed *x;
    const mdd_packed *v;
    mdd_packed *out;
    ptrdiff_t rows;
    ptrdiff_t strip_stride; /* wide layout only */
    double rate;            /* one over the bandwidth, in the units of the packed x */
} mdd_block;

/* With W the weights between the rows of b and of a, adds W·a.v to b.out and, if `both`, adds
 * the weights the other way times b.v to a.out. For a block with itself, pass both = 0.
 * `scratch` is 64-byte aligned and holds mdd_scratch_size values. */
typedef void (*mdd_tile)(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                         int both, mdd_packed *scratch);

/* One kind of weight between two rows. tiles.c lists them. */
typedef struct {
    const char *name;
    int symmetric;
    int scales_with_x; /* w(c·x, c·y) = c·w(x, y), so packing may rescale X */
    int order;         /* as in radial_weights.h, or 0 if the weight has no bandwidth */
    double trace;      /* what SQUARE_FLOOR can leave in a sum that should be zero */
    mdd_tile narrow;
    /* The others are optional, and only for a symmetric weight. */
    mdd_tile wide;
    mdd_tile gradient;   /* see gradient.h */
    mdd_tile covariance; /* see covariance.h */
} mdd_weight;

typedef struct {
    const char *name;
    ptrdiff_t real_size;
    ptrdiff_t row_multiple;
    ptrdiff_t panel;     /* rows stored together in the narrow layout */
    ptrdiff_t strip;     /* columns stored together in the wide layout */
    ptrdiff_t wide_from; /* the number of columns from which the wide tile is faster */
    const mdd_weight *weights; /* ends at a NULL name */
} mdd_kernels;

/* The tables that this CPU can run, fastest first; NULL past the last. */
const mdd_kernels *mdd_available_kernels(int position, int single);

/* The table named by MDDFAST_KERNEL, or the fastest; NULL if the name is not available. */
const mdd_kernels *mdd_chosen_kernels(int single);

/* NULL if there is no weight of that name. */
static inline const mdd_weight *mdd_find_weight(const mdd_kernels *kernels, const char *name)
{
    for (const mdd_weight *weight = kernels->weights; weight->name; weight++)
        if (strcmp(weight->name, name) == 0)
            return weight;
    return NULL;
}

/* For an output of `width` columns. */
static inline ptrdiff_t mdd_scratch_size(ptrdiff_t rows, ptrdiff_t width, int wide)
{
    return wide ? (rows + 8) * (MDD_WIDE_BLOCK + 16) : (rows + MDD_LONGEST_PANEL) * width;
}

#endif
