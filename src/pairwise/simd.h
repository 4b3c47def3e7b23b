/* The vector primitives and tile sizes of the pairwise kernels, per instruction set. No other file
 * in this folder uses intrinsics.
 *
 * TILE_ROWS x TILE_VECTORS vectors of weights stay in registers in the narrow tile, and
 * WIDE_ROWS x WIDE_VECTORS vectors of sums in the wide one. splat(a) puts a in every lane, and
 * keep_if_below(kept, a, b) is `kept` in the lanes where a <= b and zero in the others. */
#ifndef MDD_SIMD_H
#define MDD_SIMD_H

#include "../compiler.h"

#if defined(MDD_AVX512)
#include <immintrin.h>
#define KERNELS mdd_kernels_avx512
#define KERNELS_NAME "avx512"
enum { LANES = 8, TILE_ROWS = 4, TILE_VECTORS = 4, WIDE_ROWS = 8, WIDE_VECTORS = 3 };
enum { WIDE_FROM = 20 };
typedef __m512d vec;
INLINE vec load(const double *p) { return _mm512_load_pd(p); }
INLINE void store(double *p, vec a) { _mm512_store_pd(p, a); }
INLINE vec splat(double a) { return _mm512_set1_pd(a); }
INLINE vec add(vec a, vec b) { return _mm512_add_pd(a, b); }
INLINE vec subtract(vec a, vec b) { return _mm512_sub_pd(a, b); }
INLINE vec multiply_add(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vec keep_if_below(vec kept, vec a, vec b)
{
    return _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(a, b, _CMP_LE_OQ), kept);
}
/* The divider needs about 20 cycles a vector; this needs under 5 on the FMA ports. With
 * y ~ 1/sqrt(a) to 14 bits and e = 1 - a·y², sqrt(a) = a·y·(1 + e/2 + 3e²/8 + 5e³/16 + ...),
 * and the first term left out is below half a unit in the last place. */
INLINE vec root(vec a)
{
    vec y = _mm512_rsqrt14_pd(a);
    vec estimate = _mm512_mul_pd(a, y);
    vec e = _mm512_fnmadd_pd(estimate, y, splat(1.0));
    vec series = multiply_add(multiply_add(e, splat(0.3125), splat(0.375)), e, splat(0.5));
    return multiply_add(_mm512_mul_pd(estimate, e), series, estimate);
}
/* Adds the sum of the lanes of sums[r] to out[r], for r < TILE_ROWS. */
INLINE void add_lane_sums(double *out, const vec *sums)
{
    vec ab = add(_mm512_unpacklo_pd(sums[0], sums[1]), _mm512_unpackhi_pd(sums[0], sums[1]));
    vec cd = add(_mm512_unpacklo_pd(sums[2], sums[3]), _mm512_unpackhi_pd(sums[2], sums[3]));
    vec halves = add(_mm512_shuffle_f64x2(ab, cd, 0x88), _mm512_shuffle_f64x2(ab, cd, 0xdd));
    halves = _mm512_shuffle_f64x2(halves, halves, 0xd8);
    __m256d all = _mm256_add_pd(_mm512_castpd512_pd256(halves), _mm512_extractf64x4_pd(halves, 1));
    _mm256_store_pd(out, _mm256_add_pd(_mm256_load_pd(out), all));
}

#elif defined(MDD_AVX2)
#include <immintrin.h>
#define KERNELS mdd_kernels_avx2
#define KERNELS_NAME "avx2"
enum { LANES = 4, TILE_ROWS = 4, TILE_VECTORS = 2, WIDE_ROWS = 4, WIDE_VECTORS = 3 };
enum { WIDE_FROM = 24 };
typedef __m256d vec;
INLINE vec load(const double *p) { return _mm256_load_pd(p); }
INLINE void store(double *p, vec a) { _mm256_store_pd(p, a); }
INLINE vec splat(double a) { return _mm256_set1_pd(a); }
INLINE vec add(vec a, vec b) { return _mm256_add_pd(a, b); }
INLINE vec subtract(vec a, vec b) { return _mm256_sub_pd(a, b); }
INLINE vec multiply_add(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vec root(vec a) { return _mm256_sqrt_pd(a); }
#define SLOW_DIVIDER
/* sqrt(a) on the FMA ports, for a normal a > 0. Halving the bits of a and subtracting them from
 * a constant gives a y for which t = a·y² lies in [3/8, 27/64]. There the Chebyshev interpolant
 * p matches 1/(2·sqrt(t)) to 3e-10, so g = 2a·y·p is that close to sqrt(a). One Newton step,
 * g + (a - g²)·y·p, leaves an error below 0.502 units in the last place. */
INLINE vec root_without_divider(vec a)
{
    static const double coefficients[] = {-19.4988966805732, 47.476617150907,   -48.6243119434493,
                                          27.1038058124421,  -8.98974192506432, 2.14608052261694};
    const __m256i half_bits = _mm256_srli_epi64(_mm256_castpd_si256(a), 1);
    vec y = _mm256_castsi256_pd(_mm256_sub_epi64(_mm256_set1_epi64x(0x5fdcLL << 48), half_bits));
    vec ay = _mm256_mul_pd(a, y), t = _mm256_mul_pd(ay, y), p = splat(coefficients[0]);
    UNROLLED for (int k = 1; k < 6; k++) p = multiply_add(p, t, splat(coefficients[k]));
    vec g = _mm256_mul_pd(add(ay, ay), p);
    return multiply_add(_mm256_fnmadd_pd(g, g, a), _mm256_mul_pd(y, p), g);
}
/* Stops the compiler from loading a value again for each of its uses. */
INLINE vec in_register(vec a)
{
    __asm__("" : "+x"(a));
    return a;
}
INLINE vec keep_if_below(vec kept, vec a, vec b)
{
    return _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_LE_OQ), kept);
}
INLINE void add_lane_sums(double *out, const vec *sums)
{
    vec ab = _mm256_hadd_pd(sums[0], sums[1]), cd = _mm256_hadd_pd(sums[2], sums[3]);
    vec all = add(_mm256_permute2f128_pd(ab, cd, 0x20), _mm256_permute2f128_pd(ab, cd, 0x31));
    store(out, add(load(out), all));
}

#elif defined(MDD_NEON)
#include <arm_neon.h>
#define KERNELS mdd_kernels_neon
#define KERNELS_NAME "neon"
enum { LANES = 2, TILE_ROWS = 4, TILE_VECTORS = 4, WIDE_ROWS = 8, WIDE_VECTORS = 3 };
enum { WIDE_FROM = 24 };
typedef float64x2_t vec;
INLINE vec load(const double *p) { return vld1q_f64(p); }
INLINE void store(double *p, vec a) { vst1q_f64(p, a); }
INLINE vec splat(double a) { return vdupq_n_f64(a); }
INLINE vec add(vec a, vec b) { return vaddq_f64(a, b); }
INLINE vec subtract(vec a, vec b) { return vsubq_f64(a, b); }
INLINE vec multiply_add(vec a, vec b, vec c) { return vfmaq_f64(c, a, b); }
INLINE vec root(vec a) { return vsqrtq_f64(a); }
INLINE vec keep_if_below(vec kept, vec a, vec b)
{
    return vbslq_f64(vcleq_f64(a, b), kept, splat(0.0));
}
INLINE void add_lane_sums(double *out, const vec *sums)
{
    store(out, add(load(out), vpaddq_f64(sums[0], sums[1])));
    store(out + 2, add(load(out + 2), vpaddq_f64(sums[2], sums[3])));
}

#else
#include <math.h>
#define KERNELS mdd_kernels_portable
#define KERNELS_NAME "portable"
enum { LANES = 1, TILE_ROWS = 2, TILE_VECTORS = 4, WIDE_ROWS = 4, WIDE_VECTORS = 4 };
enum { WIDE_FROM = 12 };
typedef double vec;
INLINE vec load(const double *p) { return *p; }
INLINE void store(double *p, vec a) { *p = a; }
INLINE vec splat(double a) { return a; }
INLINE vec add(vec a, vec b) { return a + b; }
INLINE vec subtract(vec a, vec b) { return a - b; }
INLINE vec multiply_add(vec a, vec b, vec c) { return a * b + c; }
INLINE vec root(vec a) { return sqrt(a); }
INLINE vec keep_if_below(vec kept, vec a, vec b) { return a <= b ? kept : 0.0; }
INLINE void add_lane_sums(double *out, const vec *sums)
{
    out[0] += sums[0];
    out[1] += sums[1];
}
#endif

enum { PANEL = LANES * TILE_VECTORS, STRIP = LANES * WIDE_VECTORS };

#endif
