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
    void *data;
    ptrdiff_t rows, columns, row_step, column_step; /* steps count values */
    int single;                                     /* floats, not doubles */
} mdd_matrix;

typedef struct {
    const mdd_kernels *kernels;
    ptrdiff_t padded_rows;
    int wide;
} mdd_layout;

/* Packed arrays of the same rows. x has q columns, v has m, and out has `width`. Rows
 * that only act on others need no out. */
typedef struct {
    mdd_layout layout;
    char *x, *v, *out;
    ptrdiff_t q, m, width;
    double rate;
} mdd_operands;

/* Points are packed as x/2^exponent, and `rate` is one over the bandwidth in those units. A
 * gradient comes out divided by 2^gradient_exponent. */
typedef struct {
    int exponent, gradient_exponent;
    double rate;
} mdd_units;

/* The values of one column, apart from NaN. */
typedef struct {
    double low, high;
} mdd_range;

static inline ptrdiff_t mdd_padded(ptrdiff_t count, ptrdiff_t multiple)
{
    return (count + multiple - 1) / multiple * multiple;
}

static inline ptrdiff_t mdd_packed_bytes(const mdd_layout *layout, ptrdiff_t columns)
{
    const mdd_kernels *kernels = layout->kernels;
    const ptrdiff_t width = layout->wide ? mdd_padded(columns, kernels->strip) : columns;
    return layout->padded_rows * width * kernels->real_size;
}

/* The block of the rows from `first` to `last`, which both start a panel. */
static inline mdd_block mdd_rows(const mdd_operands *all, ptrdiff_t first, ptrdiff_t last)
{
    const mdd_layout *layout = &all->layout;
    const ptrdiff_t bytes = first * layout->kernels->real_size, strip = layout->kernels->strip;
    return (mdd_block){all->x + bytes * all->q,
                       all->v + bytes * (layout->wide ? strip : all->m),
                       all->out ? all->out + bytes * (layout->wide ? strip : all->width) : NULL,
                       last - first,
                       layout->padded_rows * strip,
                       all->rate};
}

/* The range of each column, over the rows of x and of y. y may be NULL. */
void mdd_find_ranges(const mdd_matrix *x, const mdd_matrix *y, mdd_range *ranges);

/* The units in which points of these ranges have their squared distances in range. */
mdd_units mdd_choose_units(const mdd_range *ranges, ptrdiff_t q, const mdd_kernels *kernels,
                           const mdd_weight *weight, double bandwidth);

/* Whether the packed points and their differences are finite. Only a bandwidth can prevent it. */
int mdd_points_fit(const mdd_range *ranges, ptrdiff_t q, const mdd_kernels *kernels, int exponent);

/* Packs x/2^exponent in the narrow layout, as column first_column on of `columns`. */
void mdd_pack_points(const mdd_matrix *x, const mdd_layout *layout, const mdd_range *ranges,
                     int exponent, ptrdiff_t first_column, ptrdiff_t columns, void *packed);

/* The e for which values of this range, divided by 2^e, just stay below 2^MDD_VALUE_EXPONENT. */
int mdd_value_exponent(mdd_range range);

/* Packs column c of v, divided by 2^exponents[c], as column first_column + c of `columns`. The
 * rows of padding must be zero already. */
void mdd_pack_values(const mdd_matrix *v, const mdd_layout *layout, const int *exponents,
                     ptrdiff_t first_column, ptrdiff_t columns, void *packed);

/* Adds the later of `copies` packed arrays, which follow one another, to the first. */
void mdd_add_copies(void *packed, const mdd_layout *layout, ptrdiff_t columns, ptrdiff_t copies);

/* Column c is multiplied by 2^exponents[c]. A packed result smaller than `trace` is set to zero.
 * `out` has the precision of the kernels. */
void mdd_unpack(const void *packed, const mdd_layout *layout, const int *exponents, double trace,
                const mdd_matrix *out);

#endif
