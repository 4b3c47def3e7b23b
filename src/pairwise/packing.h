/* Copies between strided arrays and the layouts that the tiles read.
 *
 * Narrow: panels of `panel` rows, each holding its columns one after another, so that a vector
 * is several rows of one column. Wide: strips of `strip` columns, each holding its rows one
 * after another, so that a vector is several columns of one row.
 *
 * Values are scaled by powers of two, which is exact, so that squares neither overflow nor
 * underflow whatever the units. Rows of padding have v = 0 and so add nothing. */
#ifndef MDD_PACKING_H
#define MDD_PACKING_H

#include "tiles.h"

typedef struct {
    double *data;
    ptrdiff_t rows, columns, row_step, column_step; /* steps count doubles */
} mdd_matrix;

typedef struct {
    const mdd_kernels *kernels;
    ptrdiff_t padded_rows;
    int wide;
} mdd_layout;

static inline ptrdiff_t mdd_padded(ptrdiff_t count, ptrdiff_t multiple)
{
    return (count + multiple - 1) / multiple * multiple;
}

static inline ptrdiff_t mdd_packed_size(const mdd_layout *layout, ptrdiff_t m)
{
    return layout->padded_rows * (layout->wide ? mdd_padded(m, layout->kernels->strip) : m);
}

/* Packs x in the narrow layout. Returns e such that true distances are packed ones times 2^e;
 * with rescale = 0, values are copied as they are. */
int mdd_pack_points(const mdd_matrix *x, const mdd_layout *layout, int rescale, double *packed);

/* `packed` must be zero. Column c of v is the packed one times 2^exponents[c]. */
void mdd_pack_values(const mdd_matrix *v, const mdd_layout *layout, int *exponents,
                     double *packed);

/* A packed result smaller than `trace` is set to zero. */
void mdd_unpack(const double *packed, const mdd_layout *layout, const int *exponents,
                int point_exponent, double trace, const mdd_matrix *out);

/* Rows [first, last) of packed arrays; both are multiples of MDD_ROW_MULTIPLE. */
static inline mdd_block mdd_rows(const mdd_layout *layout, const double *x, const double *v,
                                 double *out, ptrdiff_t q, ptrdiff_t m, ptrdiff_t first,
                                 ptrdiff_t last)
{
    ptrdiff_t strip = layout->kernels->strip, offset = first * (layout->wide ? strip : m);
    mdd_block block = {x + first * q, v + offset, out + offset, last - first,
                       layout->padded_rows * strip};
    return block;
}

#endif
