/* Each micro-kernel that this CPU can run, against long double. */
#include "check.h"
#include "pairwise/packing.h"

#define SINGLE_TOLERANCE 3e-6L

enum { MOST_COLUMNS = 257 };

typedef enum { NARROW, WIDE, GRADIENT, COVARIANCE } tile_kind;
typedef enum { DISTANCE, DOMINANCE, GAUSSIAN, LAPLACE } weight_kind;
typedef enum { ITSELF, ONE_WAY, BOTH_WAYS } pairing;

static const char *const weight_names[] = {"distance", "dominance", "gaussian", "laplace"};
static const double bandwidth = 0.75;

typedef struct {
    tile_kind tile;
    weight_kind weight;
    int single;
} variant;

/* The first block has the rows before `split` and the second the rest. */
typedef struct {
    variant kind;
    pairing pairs;
    ptrdiff_t split, n, q, m;
} tile_case;

static ptrdiff_t output_width(const tile_case *c)
{
    return c->kind.tile == GRADIENT ? c->q : c->kind.tile == COVARIANCE ? 3 : c->m;
}

static long double distance(const double *target, const double *source, ptrdiff_t q)
{
    long double squares = 0.0L;
    for (ptrdiff_t k = 0; k < q; k++)
        squares += ((long double)target[k] - source[k]) * ((long double)target[k] - source[k]);
    return sqrtl(squares);
}

/* The weight, or for a gradient its derivative over the distance. */
static long double weight(const tile_case *c, const double *target, const double *source)
{
    if (c->kind.weight == DOMINANCE) {
        int below = 1;
        for (ptrdiff_t k = 0; k < c->q; k++)
            below &= source[k] <= target[k];
        return below;
    }
    const long double r = distance(target, source, c->q), b = bandwidth;
    const int slope = c->kind.tile == GRADIENT;
    if (slope && r == 0.0L)
        return 0.0L;
    if (c->kind.weight == DISTANCE)
        return slope ? 1.0L / r : r;
    if (c->kind.weight == GAUSSIAN)
        return exp((double)(-r * r / (2.0L * b * b))) * (slope ? -1.0L / (b * b) : 1.0L);
    return exp((double)(-r / b)) * (slope ? -1.0L / (b * r) : 1.0L);
}

static void add_pair(const tile_case *c, const double *x, const double *v, ptrdiff_t t, ptrdiff_t s,
                     exact_sum *sums)
{
    const ptrdiff_t q = c->q, m = c->m;
    const long double w = weight(c, x + t * q, x + s * q);
    if (c->kind.tile == COVARIANCE) {
        const long double other = distance(v + t * m + 1, v + s * m + 1, m - 1);
        add_term(sums, w);
        add_term(sums + 1, other);
        add_term(sums - t * 3 + 2, w * other); /* only the total counts, so row 0 takes it all */
    } else if (c->kind.tile == GRADIENT) {
        for (ptrdiff_t j = 0; j < m; j++)
            for (ptrdiff_t k = 0; k < q; k++)
                add_term(sums + k, w * v[t * m + j] * v[s * m + j] * (x[t * q + k] - x[s * q + k]));
    } else {
        for (ptrdiff_t j = 0; w > 0.0L && j < m; j++)
            add_term(sums + j, w * v[s * m + j]);
    }
}

static exact_sum *reference_sums(const tile_case *c, const double *x, const double *v)
{
    exact_sum *sums = calloc((size_t)(c->n * output_width(c)), sizeof *sums);
    for (ptrdiff_t t = c->pairs == BOTH_WAYS ? 0 : c->split; t < c->n; t++) {
        const int from_second = c->pairs == ITSELF || t < c->split;
        for (ptrdiff_t s = from_second ? c->split : 0; s < (from_second ? c->n : c->split); s++)
            add_pair(c, x, v, t, s, sums + t * output_width(c));
    }
    return sums;
}

/* Packs x and v, and sets the exponents of the output. All of v is below 1. */
static void pack(const tile_case *c, const mdd_weight *kind, double *x, double *v,
                 mdd_operands *all, int *exponents)
{
    const mdd_matrix points = {x, c->n, c->q, c->q, 1, 0}, values = {v, c->n, c->m, c->m, 1, 0};
    const mdd_layout *layout = &all->layout;
    mdd_range ranges[MOST_COLUMNS];
    mdd_find_ranges(&points, NULL, ranges);
    const mdd_units units = mdd_choose_units(ranges, c->q, layout->kernels, kind, bandwidth);
    mdd_pack_points(&points, layout, ranges, units.exponent, 0, c->q, all->x);
    all->rate = units.rate;

    const int of_v = c->kind.tile == COVARIANCE ? 0 : -MDD_VALUE_EXPONENT;
    for (ptrdiff_t j = 0; j < c->m; j++)
        exponents[j] = of_v;
    mdd_pack_values(&values, layout, exponents, 0, c->m, all->v);
    for (ptrdiff_t j = 0; j < all->width; j++)
        exponents[j] = c->kind.tile == GRADIENT ? 2 * of_v + units.gradient_exponent
                                                : of_v + kind->scales_with_x * units.exponent;
    if (c->kind.tile == COVARIANCE)
        exponents[1] = 0;
}

/* Runs the tile twice, since it must add to its output and ignore what the scratch holds. */
static void run_tile(const mdd_kernels *kernels, const tile_case *c, double *x, double *v,
                     double *out)
{
    const ptrdiff_t rows = mdd_padded(c->n, kernels->row_multiple), width = output_width(c);
    const mdd_layout narrow = {kernels, rows, 0}, layout = {kernels, rows, c->kind.tile == WIDE};
    const mdd_weight *kind = mdd_find_weight(kernels, weight_names[c->kind.weight]);
    const mdd_tile tiles[] = {kind->narrow, kind->wide, kind->gradient, kind->covariance};
    const ptrdiff_t longest = c->split > rows - c->split ? c->split : rows - c->split;
    const ptrdiff_t sizes[] = {
        mdd_packed_bytes(&narrow, c->q) / 8, mdd_packed_bytes(&layout, c->m) / 8,
        mdd_packed_bytes(&layout, width) / 8,
        mdd_scratch_size(longest, width, layout.wide) * kernels->real_size / 8};
    double *memory[] = {guarded(sizes[0], NAN), guarded(sizes[1], 0.0), guarded(sizes[2], 0.0),
                        guarded(sizes[3], NAN)};
    mdd_operands all = {layout, (char *)memory[0], (char *)memory[1], (char *)memory[2],
                        c->q,   c->m,              width,             0.0};
    int exponents[MOST_COLUMNS];

    pack(c, kind, x, v, &all, exponents);
    const mdd_block a = mdd_rows(&all, 0, c->split), b = mdd_rows(&all, c->split, rows);
    for (int pass = 0; pass < 2; pass++)
        tiles[c->kind.tile](c->pairs == ITSELF ? &b : &a, &b, c->q, c->m, c->pairs == BOTH_WAYS,
                            memory[3]);
    for (ptrdiff_t j = 0; j < width; j++)
        exponents[j]--;
    mdd_unpack(all.out, &layout, exponents, c->kind.tile == GRADIENT ? 0.0 : kind->trace,
               &(mdd_matrix){out, c->n, width, width, 1, c->kind.single});
    for (ptrdiff_t k = 0; k < COUNT(memory); k++)
        release(memory[k], sizes[k]);
}

static void check_tile(tile_case c)
{
    if (c.kind.single && c.split % MDD_LONGEST_PANEL) {
        c.split += MDD_ROW_MULTIPLE;
        c.n += MDD_ROW_MULTIPLE;
    }
    c.m += c.kind.tile == COVARIANCE;
    double *x = random_values(c.n * c.q), *v = random_values(c.n * c.m);
    for (ptrdiff_t k = 0; k < c.n * c.q; k++) {
        /* Ties, and a rising first column, so that some rows are skipped unseen. */
        if (c.kind.weight == DOMINANCE)
            x[k] = round(k % c.q ? x[k] : x[k] + (double)(k / c.q) / 16.0);
        x[k] = c.kind.single ? (float)x[k] : x[k];
    }
    for (ptrdiff_t t = 0; c.kind.tile == COVARIANCE && t < c.n; t++)
        v[t * c.m] = 1.0;
    memcpy(x + (c.n - 1) * c.q, x + c.n / 3 * c.q, c.n > 2 ? (size_t)c.q * sizeof *x : 0);
    exact_sum *expected = reference_sums(&c, x, v);

    const ptrdiff_t size = c.n * output_width(&c);
    const mdd_kernels *kernels;
    for (int position = 0; (kernels = mdd_available_kernels(position, c.kind.single)); position++) {
        DESCRIBE("%s: tile %d, %s, single %d, pairing %d, split %td, n %td, q %td, m %td",
                 kernels->name, c.kind.tile, weight_names[c.kind.weight], c.kind.single, c.pairs,
                 c.split, c.n, c.q, c.m);
        double *out = guarded(size, NAN);
        run_tile(kernels, &c, x, v, out);
        for (ptrdiff_t k = 5; c.kind.tile == COVARIANCE && k < size; k += 3) {
            out[2] += out[k];
            out[k] = 0.0;
        }
        for (ptrdiff_t k = 0; k < size; k++)
            CHECK(c.kind.single ? fabsl(((float *)out)[k] - expected[k].value)
                                      <= SINGLE_TOLERANCE * expected[k].size
                                : agrees(out[k], expected[k]));
        release(out, size);
    }
    free(expected);
    release(x, c.n * c.q);
    release(v, c.n * c.m);
}

static void every_length(variant kind)
{
    for (ptrdiff_t n = 1; n <= 70; n++) {
        check_tile((tile_case){kind, ITSELF, 0, n, 2, 1});
        check_tile((tile_case){kind, BOTH_WAYS, 32, 32 + n, 2, 1});
    }
    for (ptrdiff_t split = 32; split <= MDD_WIDE_BLOCK; split += 32)
        check_tile((tile_case){kind, BOTH_WAYS, split, MDD_WIDE_BLOCK + 32, 2, 1});
}

static void every_small_shape(variant kind)
{
    for (ptrdiff_t q = 1; q <= 13; q++) {
        for (ptrdiff_t m = 1; m <= 5; m++) {
            check_tile((tile_case){kind, ONE_WAY, 32, 64, q, m});
            check_tile((tile_case){kind, BOTH_WAYS, 32, 64, q, m});
        }
    }
}

static void many_columns(variant kind)
{
    for (ptrdiff_t m = 6; m <= 50; m++)
        check_tile((tile_case){kind, BOTH_WAYS, 32, 41, 3, m});
    check_tile((tile_case){kind, BOTH_WAYS, 32, 64, 3, 257});
    check_tile((tile_case){kind, BOTH_WAYS, 32, 64, 70, 2});
}

/* A narrow tile cuts a long second block into sweeps. */
static void several_sweeps(variant kind)
{
    check_tile((tile_case){kind, BOTH_WAYS, 32, 32 + 1024, 2, 1});
    check_tile((tile_case){kind, BOTH_WAYS, 32, 32 + 416, 4, 9});
}

/* The variants share the loops over rows and columns, so a few shapes serve for most. */
static void a_few_shapes(variant kind)
{
    check_tile((tile_case){kind, ITSELF, 0, 35, 1, 1});
    for (ptrdiff_t m = 1; m <= 5; m++) {
        check_tile((tile_case){kind, ONE_WAY, 32, 41, 6 - m, m});
        check_tile((tile_case){kind, BOTH_WAYS, 32, 49, m + 1, m});
    }
    check_tile((tile_case){kind, BOTH_WAYS, 32, 97, 2, kind.tile == WIDE ? 50 : 2});
}

int main(void)
{
    const variant thorough[] = {{NARROW, DISTANCE, 0}, {WIDE, DISTANCE, 0}, {NARROW, DOMINANCE, 0}};
    for (ptrdiff_t k = 0; k < COUNT(thorough); k++) {
        every_length(thorough[k]);
        every_small_shape(thorough[k]);
        many_columns(thorough[k]);
        if (thorough[k].tile == NARROW)
            several_sweeps(thorough[k]);
    }
    for (int single = 0; single < 2; single++)
        for (tile_kind tile = NARROW; tile <= GRADIENT; tile++)
            for (weight_kind weight = DISTANCE; weight <= LAPLACE; weight++)
                if (weight != DOMINANCE)
                    a_few_shapes((variant){tile, weight, single});
    a_few_shapes((variant){COVARIANCE, DISTANCE, 0});
    for (ptrdiff_t n = 1; n <= 33; n++) /* padding in both blocks, from each row of a step on */
        check_tile((tile_case){{COVARIANCE, DISTANCE, 0}, ITSELF, 0, n, 2, 1});
    check_tile((tile_case){{COVARIANCE, DISTANCE, 0}, BOTH_WAYS, 32, 32 + 416, 2, 2});
    check_tile((tile_case){{GRADIENT, DISTANCE, 0}, BOTH_WAYS, 32, 32 + 416, 4, 1});

    printf("tiles:");
    for (int position = 0; mdd_available_kernels(position, 0); position++)
        printf(" %s", mdd_available_kernels(position, 0)->name);
    printf(" ok\n");
    return 0;
}
