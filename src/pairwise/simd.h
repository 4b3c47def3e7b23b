/* The tile sizes of the pairwise kernels, and the primitives that only they need.
 *
 * TILE_ROWS x TILE_VECTORS vectors of weights stay in registers in the narrow tile, and
 * WIDE_ROWS x WIDE_VECTORS vectors of sums in the wide one. */
#ifndef MDD_SIMD_H
#define MDD_SIMD_H

#include "../vectors.h"

#if defined(MDD_AVX512)
enum { TILE_ROWS = 4, TILE_VECTORS = 4, WIDE_ROWS = 8, WIDE_VECTORS = 3 };
enum { WIDE_FROM = BY_PRECISION(28, 20) };
/* Adds the sum of the lanes of sums[r] to out[r], for r < TILE_ROWS. */
#ifdef MDD_SINGLE
INLINE void add_lane_sums(float *out, const vec *sums)
{
    vec ab = add(_mm512_unpacklo_ps(sums[0], sums[1]), _mm512_unpackhi_ps(sums[0], sums[1]));
    vec cd = add(_mm512_unpacklo_ps(sums[2], sums[3]), _mm512_unpackhi_ps(sums[2], sums[3]));
    vec all = add(_mm512_shuffle_ps(ab, cd, 0x44), _mm512_shuffle_ps(ab, cd, 0xee));
    all = add(all, _mm512_shuffle_f32x4(all, all, 0x4e));
    all = add(all, _mm512_shuffle_f32x4(all, all, 0xb1));
    _mm_store_ps(out, _mm_add_ps(_mm_load_ps(out), _mm512_castps512_ps128(all)));
}
#else
INLINE void add_lane_sums(double *out, const vec *sums)
{
    vec ab = add(_mm512_unpacklo_pd(sums[0], sums[1]), _mm512_unpackhi_pd(sums[0], sums[1]));
    vec cd = add(_mm512_unpacklo_pd(sums[2], sums[3]), _mm512_unpackhi_pd(sums[2], sums[3]));
    vec halves = add(_mm512_shuffle_f64x2(ab, cd, 0x88), _mm512_shuffle_f64x2(ab, cd, 0xdd));
    halves = _mm512_shuffle_f64x2(halves, halves, 0xd8);
    __m256d all = _mm256_add_pd(_mm512_castpd512_pd256(halves), _mm512_extractf64x4_pd(halves, 1));
    _mm256_store_pd(out, _mm256_add_pd(_mm256_load_pd(out), all));
}
#endif

#elif defined(MDD_AVX2)
enum { TILE_ROWS = 4, TILE_VECTORS = 2, WIDE_ROWS = 4, WIDE_VECTORS = 3 };
enum { WIDE_FROM = 24 };
#ifdef MDD_SINGLE
INLINE void add_lane_sums(float *out, const vec *sums)
{
    vec all = _mm256_hadd_ps(_mm256_hadd_ps(sums[0], sums[1]), _mm256_hadd_ps(sums[2], sums[3]));
    __m128 halves = _mm_add_ps(_mm256_castps256_ps128(all), _mm256_extractf128_ps(all, 1));
    _mm_store_ps(out, _mm_add_ps(_mm_load_ps(out), halves));
}
#else
#define SLOW_DIVIDER
/* Roots on the FMA ports, for a normal a > 0. Halving the bits of a and subtracting them from a
 * constant gives a y for which t = a·y² lies in [3/8, 27/64]. There the Chebyshev interpolant p
 * matches 1/(2·sqrt(t)) to 3e-10. So 2a·y·p is that close to sqrt(a), and y·p to 1/(2·sqrt(a)). */
typedef struct {
    vec root, half_inverse;
} rough_root;

INLINE rough_root estimate_root(vec a)
{
    static const double coefficients[] = {-19.4988966805732, 47.476617150907,   -48.6243119434493,
                                          27.1038058124421,  -8.98974192506432, 2.14608052261694};
    const __m256i half_bits = _mm256_srli_epi64(_mm256_castpd_si256(a), 1);
    vec y = _mm256_castsi256_pd(_mm256_sub_epi64(_mm256_set1_epi64x(0x5fdcLL << 48), half_bits));
    vec ay = multiply(a, y), t = multiply(ay, y), p = splat(coefficients[0]);
    UNROLLED for (int k = 1; k < 6; k++) p = multiply_add(p, t, splat(coefficients[k]));
    return (rough_root){multiply(add(ay, ay), p), multiply(y, p)};
}
/* One Newton step leaves an error below 0.502 units in the last place. */
INLINE vec root_without_divider(vec a)
{
    const rough_root r = estimate_root(a);
    return multiply_add(subtract_product(r.root, r.root, a), r.half_inverse, r.root);
}
/* Here it leaves a few units. */
INLINE vec inverse_root_without_divider(vec a)
{
    const rough_root r = estimate_root(a);
    const vec inverse = add(r.half_inverse, r.half_inverse);
    return multiply_add(subtract_product(r.root, r.half_inverse, splat(0.5)), inverse, inverse);
}
/* Stops the compiler from loading a value again for each of its uses. */
INLINE vec in_register(vec a)
{
    __asm__("" : "+x"(a));
    return a;
}
INLINE void add_lane_sums(double *out, const vec *sums)
{
    vec ab = _mm256_hadd_pd(sums[0], sums[1]), cd = _mm256_hadd_pd(sums[2], sums[3]);
    vec all = add(_mm256_permute2f128_pd(ab, cd, 0x20), _mm256_permute2f128_pd(ab, cd, 0x31));
    store(out, add(load(out), all));
}
#endif

#elif defined(MDD_NEON)
enum { TILE_ROWS = 4, TILE_VECTORS = 4, WIDE_ROWS = 8, WIDE_VECTORS = 3 };
enum { WIDE_FROM = 24 };
INLINE void add_lane_sums(real *out, const vec *sums)
{
    const vec ab = OP(vpaddq)(sums[0], sums[1]), cd = OP(vpaddq)(sums[2], sums[3]);
#ifdef MDD_SINGLE
    store(out, add(load(out), vpaddq_f32(ab, cd)));
#else
    store(out, add(load(out), ab));
    store(out + 2, add(load(out + 2), cd));
#endif
}

#else
enum { TILE_ROWS = 2, TILE_VECTORS = 4, WIDE_ROWS = 4, WIDE_VECTORS = 4 };
enum { WIDE_FROM = 12 };
INLINE void add_lane_sums(real *out, const vec *sums)
{
    out[0] += sums[0];
    out[1] += sums[1];
}
#endif

#ifndef SLOW_DIVIDER
INLINE vec root_without_divider(vec a) { return root_of_positive(a); }
INLINE vec inverse_root_without_divider(vec a) { return inverse_root(a); }
#endif

enum { PANEL = LANES * TILE_VECTORS, STRIP = LANES * WIDE_VECTORS };

#endif
