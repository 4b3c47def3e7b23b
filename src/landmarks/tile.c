/* The micro-kernels that landmarks.h declares. This file is compiled once per instruction set and
 * precision, which macros select in vectors.h. */
#include <math.h>

#include "../radial_weights.h"
#include "landmarks.h"

/* A panel is the targets whose distances to a block of sources stay in the first-level cache. */
enum { VECTORS = 4, PANEL = VECTORS * LANES, SOURCES_AT_ONCE = 2 };

INLINE ptrdiff_t rows_in_block(const mdd_strided *a, ptrdiff_t first)
{
    return a->rows - first < MDD_BLOCK ? a->rows - first : MDD_BLOCK;
}

/* One column of a block, less `shift` and then `correction`, and padded with zeros. */
INLINE void read_column(const mdd_strided *a, ptrdiff_t first, ptrdiff_t column, double shift,
                        double correction, double *restrict values)
{
    const double *from = a->data + column * a->column_step;
    ptrdiff_t rows = rows_in_block(a, first), step = a->row_step;
    if (a->order) {
        for (ptrdiff_t t = 0; t < MDD_BLOCK; t++)
            values[t] = t < rows ? (from[a->order[first + t] * step] - shift) - correction : 0.0;
        return;
    }
    from += first * step;
    if (step == 1 && rows == MDD_BLOCK) {
        for (int t = 0; t < MDD_BLOCK; t++)
            values[t] = (from[t] - shift) - correction;
        /* Many columns at once are more streams than the hardware will follow. */
        if (first + 2 * MDD_BLOCK <= a->rows)
            for (int t = 0; t < MDD_BLOCK; t += 8)
                PREFETCH(from + MDD_BLOCK + t);
        return;
    }
    for (ptrdiff_t t = 0; t < MDD_BLOCK; t++)
        values[t] = t < rows ? (from[t * step] - shift) - correction : 0.0;
}

static void pack_points(const mdd_strided *x, ptrdiff_t first, const double *origin, double scale,
                        void *packed)
{
    double values[MDD_BLOCK];
    for (ptrdiff_t k = 0; k < x->columns; k++) {
        real *to = (real *)packed + k * MDD_STRIDE;
        read_column(x, first, k, origin[k], 0.0, values);
        for (int t = 0; t < MDD_BLOCK; t++)
            to[t] = (real)(values[t] * scale);
    }
}

/* Pairwise summation, which vectorises in a fixed order. It overwrites the block. */
INLINE double folded_sum(double *values)
{
    UNROLLED for (int half = MDD_BLOCK / 2; half > 0; half /= 2)
        for (int t = 0; t < half; t++)
            values[t] += values[t + half];
    return values[0];
}

/* A power of two that brings the block's values near one, or 1 if they are in range already. */
INLINE double scale_of(const double *values)
{
    double sizes[MDD_BLOCK];
    for (int t = 0; t < MDD_BLOCK; t++)
        sizes[t] = fabs(values[t]);
    double size = folded_sum(sizes);
    if (size == 0.0 || (0x1p-30 < size && size < 0x1p30))
        return 1.0;
    int exponent = 1000;
    if (size < 0x1p1000)
        frexp(size, &exponent);
    return ldexp(1.0, exponent < -1000 ? -1000 : exponent);
}

static void pack_weights(const mdd_strided *v, ptrdiff_t first, const double *shift, void *packed,
                         double *scales, double *totals)
{
    double values[MDD_BLOCK];
    for (ptrdiff_t c = 0; c < v->columns; c++) {
        real *to = (real *)packed + c * MDD_STRIDE;
        read_column(v, first, c, shift[c], shift[v->columns + c], values);
        scales[c] = scale_of(values);
        double inverse = 1.0 / scales[c];
        for (int t = 0; t < MDD_BLOCK; t++)
            to[t] = (real)(values[t] * inverse);
        for (int t = 0; t < MDD_BLOCK; t++)
            values[t] = to[t];
        totals[c] += scales[c] * folded_sum(values);
    }
}

/* distances[s][t] for one panel, or else `radial` of their squares. Padding makes it safe to
 * round the sources up. */
INLINE void fill_panel(vec (*radial)(vec, double), const real *targets, const real *sources,
                       ptrdiff_t count, ptrdiff_t q, real *distances)
{
    for (ptrdiff_t s = 0; s < count; s += SOURCES_AT_ONCE) {
        vec squares[SOURCES_AT_ONCE][VECTORS];
        UNROLLED for (int i = 0; i < SOURCES_AT_ONCE; i++)
            UNROLLED for (int j = 0; j < VECTORS; j++) {
                vec gap = subtract(load(targets + j * LANES), splat(sources[s + i]));
                squares[i][j] = multiply(gap, gap);
            }
        for (ptrdiff_t k = 1; k < q; k++)
            UNROLLED for (int j = 0; j < VECTORS; j++) {
                vec target = load_once(targets + k * MDD_STRIDE + j * LANES);
                UNROLLED for (int i = 0; i < SOURCES_AT_ONCE; i++) {
                    vec gap = subtract(target, splat(sources[k * MDD_STRIDE + s + i]));
                    squares[i][j] = multiply_add(gap, gap, squares[i][j]);
                }
            }
        UNROLLED for (int j = 0; j < VECTORS; j++) {
            real *to = distances + s * PANEL + j * LANES;
            store(to, radial ? radial(squares[0][j], 1.0) : root(squares[0][j]));
            store(to + PANEL, radial ? radial(squares[1][j], 1.0) : other_root(squares[1][j]));
        }
    }
}

static void distance_panel(const void *targets, const void *sources, ptrdiff_t count, ptrdiff_t q,
                           void *panel)
{
    fill_panel(NULL, targets, sources, count, q, panel);
}

/* The other weights are too ill-conditioned among the landmarks for single precision. */
#ifdef MDD_SINGLE
#define RADIAL_ROW(name)
#else
#define RADIAL_ROW(name) {#name, name##_panel, name##_of_squares},
#define RADIAL_FUNCTIONS(name)                                                                     \
    static void name##_panel(const void *targets, const void *sources, ptrdiff_t count,            \
                             ptrdiff_t q, void *panel)                                             \
    {                                                                                              \
        fill_panel(name, targets, sources, count, q, panel);                                       \
    }                                                                                              \
    static void name##_of_squares(void *squares)                                                   \
    {                                                                                              \
        for (real *at = squares; at < (real *)squares + MDD_SIDES; at += LANES)                    \
            store(at, name(load(at), 1.0));                                                        \
    }
EACH_RADIAL_WEIGHT(RADIAL_FUNCTIONS)
#endif

static const mdd_landmark_weight weight_kinds[] = {
    {"distance", distance_panel, NULL},
    EACH_RADIAL_WEIGHT(RADIAL_ROW)
    {NULL, NULL, NULL},
};

/* Adds distancesᵀ·weights to `out`. `columns` is a constant, so the sums stay in registers. */
INLINE void panel_product(const real *distances, const real *weights, const double *scales,
                          ptrdiff_t count, int columns, double *out)
{
    vec sums[COLUMNS][VECTORS];
    UNROLLED for (int c = 0; c < columns; c++)
        UNROLLED for (int j = 0; j < VECTORS; j++)
            sums[c][j] = splat(0);
    UNROLLED_TWICE for (ptrdiff_t s = 0; s < count; s++)
        UNROLLED for (int j = 0; j < VECTORS; j++) {
            vec distance = load_once(distances + s * PANEL + j * LANES);
            UNROLLED for (int c = 0; c < columns; c++)
                sums[c][j] = multiply_add(distance, splat(weights[c * MDD_STRIDE + s]), sums[c][j]);
        }
    _Alignas(64) real lanes[COLUMNS][PANEL];
    UNROLLED for (int c = 0; c < columns; c++)
        UNROLLED for (int j = 0; j < VECTORS; j++)
            store(lanes[c] + j * LANES, sums[c][j]);
    for (int c = 0; c < columns; c++) {
        double scale = scales[c];
        for (int t = 0; t < PANEL; t++)
            out[c * MDD_STRIDE + t] += scale * lanes[c][t];
    }
}

static void tile(const mdd_landmark_weight *weight, const void *targets, ptrdiff_t count,
                 const mdd_sources *sources, ptrdiff_t q, ptrdiff_t m, double *out)
{
    _Alignas(64) real distances[MDD_BLOCK * PANEL];
    for (ptrdiff_t t = 0; t < count; t += PANEL) {
        weight->fill_panel((const real *)targets + t, sources->points, sources->count, q, distances);
        for (ptrdiff_t c = 0; c < m;) {
            const real *weights = (const real *)sources->weights + c * MDD_STRIDE;
            double *sums = out + c * MDD_STRIDE + t;
            int columns = m - c >= COLUMNS ? COLUMNS : m - c >= 3 ? 3 : (int)(m - c);
            ptrdiff_t used = sources->count;
            if (sources->triangular && c + columns < used)
                used = c + columns;
            if (columns == COLUMNS)
                panel_product(distances, weights, sources->scales + c, used, COLUMNS, sums);
            else if (columns == 3)
                panel_product(distances, weights, sources->scales + c, used, 3, sums);
            else if (columns == 2)
                panel_product(distances, weights, sources->scales + c, used, 2, sums);
            else
                panel_product(distances, weights, sources->scales + c, used, 1, sums);
            c += columns;
        }
    }
}

static void eliminate(const double *factor_row, ptrdiff_t step, ptrdiff_t row, double *sides)
{
    double sums[MDD_SIDES] = {0.0};
    for (ptrdiff_t j = 0; j < row; j++) {
        double entry = factor_row[j * step];
        UNROLLED for (int half = 0; half < MDD_SIDES; half += MDD_SIDES / 2)
            for (int r = half; r < half + MDD_SIDES / 2; r++)
                sums[r] += entry * sides[j * MDD_SIDES + r];
    }
    for (int r = 0; r < MDD_SIDES; r++)
        sides[row * MDD_SIDES + r] -= sums[r];
}

const mdd_landmark_kernels BY_PRECISION(WITH_SET_NAME(mdd_single), WITH_SET_NAME(mdd_double)) = {
    SET_NAME, sizeof(real), weight_kinds, pack_points, pack_weights, tile, eliminate,
};
