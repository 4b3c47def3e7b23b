/* Each micro-kernel that this CPU can run, against long double. */
#include "check.h"
#include "pairwise/packing.h"

typedef enum { NARROW, WIDE, DOMINANCE } tile_kind;
typedef enum { ITSELF, ONE_WAY, BOTH_WAYS } pairing;

/* The first block has the rows before `split` and the second the rest. */
typedef struct {
    tile_kind kind;
    pairing pairs;
    ptrdiff_t split, n, q, m;
} tile_case;

static long double weight(const tile_case *c, const double *target, const double *source)
{
    long double squares = 0.0L;
    int below = 1;
    for (ptrdiff_t k = 0; k < c->q; k++) {
        long double gap = (long double)target[k] - source[k];
        squares += gap * gap;
        below &= gap >= 0.0L;
    }
    return c->kind == DOMINANCE ? below : sqrtl(squares);
}

/* Runs the tile twice, since it must add to its output and ignore what the scratch holds. */
static void multiply_twice(const mdd_kernels *kernels, const tile_case *c, double *x, double *v,
                           double *out)
{
    const ptrdiff_t n = c->n, q = c->q, m = c->m, rows = mdd_padded(n, MDD_ROW_MULTIPLE);
    const mdd_layout layout = {kernels, rows, c->kind == WIDE};
    const mdd_weight *kind =
        mdd_find_weight(kernels, c->kind == DOMINANCE ? "dominance" : "distance");
    const mdd_tile tile = layout.wide ? kind->wide : kind->narrow;
    const ptrdiff_t size = mdd_packed_size(&layout, m);
    const ptrdiff_t longest = c->split > rows - c->split ? c->split : rows - c->split;
    const ptrdiff_t scratch_size = mdd_scratch_size(longest, m, layout.wide);
    double *packed_x = guarded(rows * q, NAN), *packed_v = guarded(size, 0.0);
    double *packed_out = guarded(size, 0.0), *scratch = guarded(scratch_size, NAN);
    int *exponents = malloc((size_t)m * sizeof *exponents);

    int exponent = mdd_pack_points(&(mdd_matrix){x, n, q, q, 1}, &layout, kind->scales_with_x,
                                   packed_x);
    mdd_pack_values(&(mdd_matrix){v, n, m, m, 1}, &layout, exponents, packed_v);
    mdd_block a = mdd_rows(&layout, packed_x, packed_v, packed_out, q, m, 0, c->split);
    mdd_block b = mdd_rows(&layout, packed_x, packed_v, packed_out, q, m, c->split, rows);
    for (int pass = 0; pass < 2; pass++)
        tile(c->pairs == ITSELF ? &b : &a, &b, q, m, c->pairs == BOTH_WAYS, scratch);
    mdd_unpack(packed_out, &layout, exponents, exponent, kind->trace,
               &(mdd_matrix){out, n, m, m, 1});

    free(exponents);
    release(packed_x, rows * q);
    release(packed_v, size);
    release(packed_out, size);
    release(scratch, scratch_size);
}

static exact_sum *reference_product(const tile_case *c, const double *x, const double *v)
{
    exact_sum *sums = calloc((size_t)(c->n * c->m), sizeof *sums);
    for (ptrdiff_t t = c->pairs == BOTH_WAYS ? 0 : c->split; t < c->n; t++) {
        const int from_second = c->pairs == ITSELF || t < c->split;
        const ptrdiff_t end = from_second ? c->n : c->split;
        for (ptrdiff_t s = from_second ? c->split : 0; s < end; s++) {
            long double twice = 2.0L * weight(c, x + t * c->q, x + s * c->q);
            for (ptrdiff_t j = 0; twice > 0.0L && j < c->m; j++)
                add_term(sums + t * c->m + j, twice * v[s * c->m + j]);
        }
    }
    return sums;
}

static void check_tile(tile_case c)
{
    double *x = random_values(c.n * c.q), *v = random_values(c.n * c.m);
    if (c.kind == DOMINANCE) {
        /* Ties, and a rising first column, so that some rows are skipped unseen. */
        for (ptrdiff_t k = 0; k < c.n * c.q; k++)
            x[k] = round(k % c.q ? x[k] : x[k] + (double)(k / c.q) / 16.0);
    }
    memcpy(x + (c.n - 1) * c.q, x + c.n / 3 * c.q, c.n > 2 ? (size_t)c.q * sizeof *x : 0);
    exact_sum *expected = reference_product(&c, x, v);

    const mdd_kernels *kernels;
    for (int position = 0; (kernels = mdd_available_kernels(position)) != NULL; position++) {
        DESCRIBE("%s: kind %d, pairing %d, split %td, n %td, q %td, m %td", kernels->name, c.kind,
                 c.pairs, c.split, c.n, c.q, c.m);
        double *out = guarded(c.n * c.m, NAN);
        multiply_twice(kernels, &c, x, v, out);
        for (ptrdiff_t k = 0; k < c.n * c.m; k++)
            CHECK(agrees(out[k], expected[k]));
        release(out, c.n * c.m);
    }
    free(expected);
    release(x, c.n * c.q);
    release(v, c.n * c.m);
}

static void every_length(tile_kind kind)
{
    for (ptrdiff_t n = 1; n <= 70; n++) {
        check_tile((tile_case){kind, ITSELF, 0, n, 2, 1});
        check_tile((tile_case){kind, BOTH_WAYS, 32, 32 + n, 2, 1});
    }
    for (ptrdiff_t split = 32; split <= MDD_WIDE_BLOCK; split += 32)
        check_tile((tile_case){kind, BOTH_WAYS, split, MDD_WIDE_BLOCK + 32, 2, 1});
}

static void every_small_shape(tile_kind kind)
{
    for (ptrdiff_t q = 1; q <= 13; q++) {
        for (ptrdiff_t m = 1; m <= 5; m++) {
            check_tile((tile_case){kind, ONE_WAY, 32, 64, q, m});
            check_tile((tile_case){kind, BOTH_WAYS, 32, 64, q, m});
        }
    }
}

static void many_columns(tile_kind kind)
{
    for (ptrdiff_t m = 6; m <= 50; m++)
        check_tile((tile_case){kind, BOTH_WAYS, 32, 41, 3, m});
    check_tile((tile_case){kind, BOTH_WAYS, 32, 64, 3, 257});
    check_tile((tile_case){kind, BOTH_WAYS, 32, 64, 70, 2});
}

/* A narrow tile cuts a long second block into sweeps. */
static void several_sweeps(tile_kind kind)
{
    check_tile((tile_case){kind, BOTH_WAYS, 32, 32 + 1024, 2, 1});
    check_tile((tile_case){kind, BOTH_WAYS, 32, 32 + 416, 4, 9});
}

int main(void)
{
    for (tile_kind kind = NARROW; kind <= DOMINANCE; kind++) {
        every_length(kind);
        every_small_shape(kind);
        many_columns(kind);
    }
    several_sweeps(NARROW);
    several_sweeps(DOMINANCE);

    printf("tiles:");
    for (int position = 0; mdd_available_kernels(position); position++)
        printf(" %s", mdd_available_kernels(position)->name);
    printf(" ok\n");
    return 0;
}
