/* decay(a, rate) = exp(-rate·a), for a >= 0 and rate > 0.
 *
 * It is within a few units in the last place of the exact value at an argument that is itself
 * within rounding of rate·a. A result below the smallest normal number may be 0, as subnormal
 * numbers would slow the sums a hundredfold. So is the result for an infinite a.
 *
 * With t = -rate·a·log₂e, adding and subtracting a large constant rounds t to some k. Then
 * 2^t = 2^k·2^(t - k), and a short polynomial gives the second factor. Its coefficients
 * interpolate (2^r - 1)/r at Chebyshev points, so that decay(0, rate) is exactly 1. */
#ifndef MDD_EXPONENTIAL_H
#define MDD_EXPONENTIAL_H

#include "vectors.h"

#if defined(MDD_AVX512) || defined(MDD_AVX2) || defined(MDD_NEON)

#define LOWEST_EXPONENT BY_PRECISION(-125.0f, -1021.0)

#if defined(MDD_AVX512)
/* k is a multiple of 1/(2·LANES), and two registers hold the powers of its fraction. */
#ifdef MDD_SINGLE
#define ROUNDER 0x1.8p18f
static const real series[] = {0.240227681f, 0.693153956f, 1.0f};
static const real fractional_powers[] = {
    1.0f,        1.02189715f, 1.04427378f, 1.06714040f, 1.09050773f, 1.11438674f, 1.13878863f,
    1.16372486f, 1.18920712f, 1.21524736f, 1.24185781f, 1.26905096f, 1.29683955f, 1.32523664f,
    1.35425555f, 1.38390988f, 1.41421356f, 1.44518081f, 1.47682615f, 1.50916443f, 1.54221083f,
    1.57598085f, 1.61049033f, 1.64575548f, 1.68179283f, 1.71861930f, 1.75625216f, 1.79470908f,
    1.83400809f, 1.87416763f, 1.91520656f, 1.95714412f};
#else
#define ROUNDER 0x1.8p48
static const real series[] = {
    1.5403723980749256e-4, 1.3333781576784268e-3, 9.618129106919537e-3, 0.0555041086566393,
    0.24022650695910075,   0.6931471805599457,    1.0};
static const real fractional_powers[] = {
    1.0,                1.0442737824274138, 1.0905077326652577, 1.1387886347566916,
    1.189207115002721,  1.241857812073484,  1.2968395546510096, 1.3542555469368927,
    1.4142135623730951, 1.4768261459394993, 1.5422108254079407, 1.6104903319492543,
    1.681792830507429,  1.7562521603732995, 1.8340080864093424, 1.9152065613971474};
#endif

/* p·2^k, or 0 if k is too low or NaN. The low bits of `rounded` hold k. */
INLINE vec times_power(vec p, vec k, vec rounded)
{
    const __m512i index = BY_PRECISION(_mm512_castps_si512, _mm512_castpd_si512)(rounded);
    vec power = OP(permutex2var)(load(fractional_powers), index, load(fractional_powers + LANES));
    return OP(maskz_scalef)(
        BY_PRECISION(_mm512_cmp_ps_mask, _mm512_cmp_pd_mask)(k, splat(LOWEST_EXPONENT), _CMP_GE_OQ),
        multiply(p, power), k);
}

#else
/* k is whole. The constant also holds the exponent's bias, so a shift turns the sum into 2^k. */
#ifdef MDD_SINGLE
#define ROUNDER (0x1.8p23f + 127.0f)
static const real series[] = {1.33813025e-3f, 9.66636852e-3f, 0.0555038101f,
                              0.240223490f,   0.693147181f,   1.0f};
#else
#define ROUNDER (0x1.8p52 + 1023.0)
static const real series[] = {
    4.4549605981865186e-10, 7.072585949269223e-9, 1.0178062445845774e-7, 1.321544258792169e-6,
    1.525273382983612e-5,   1.540353044173605e-4, 1.3333558146416936e-3, 9.618129107606888e-3,
    0.0555041086648216,     0.24022650695910097,  0.6931471805599453,    1.0};
#endif

INLINE vec times_power(vec p, vec k, vec rounded)
{
#if defined(MDD_AVX2)
    vec power = BY_PRECISION(
        _mm256_castsi256_ps(_mm256_slli_epi32(_mm256_castps_si256(rounded), 23)),
        _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(rounded), 52)));
#else
    vec power = BY_PRECISION(
        vreinterpretq_f32_u32(vshlq_n_u32(vreinterpretq_u32_f32(rounded), 23)),
        vreinterpretq_f64_u64(vshlq_n_u64(vreinterpretq_u64_f64(rounded), 52)));
#endif
    return keep_if_below(multiply(p, power), splat(LOWEST_EXPONENT), k);
}
#endif

INLINE vec decay(vec a, double rate)
{
    const vec slope = splat((real)(-1.4426950408889634 * rate));
    const vec rounded = multiply_add(a, slope, splat(ROUNDER));
    const vec k = subtract(rounded, splat(ROUNDER)), r = multiply_subtract(a, slope, k);
    vec p = splat(series[0]);
    UNROLLED_FULLY for (int i = 1; i < (int)(sizeof series / sizeof *series); i++)
        p = multiply_add(p, r, splat(series[i]));
    return times_power(p, k, rounded);
}

#else
INLINE vec decay(vec a, double rate) { return BY_PRECISION(expf, exp)((real)-rate * a); }
#endif

#endif
