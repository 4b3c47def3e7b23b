/* The vector primitives, per instruction set and precision.
 *
 * splat(a) puts a in every lane. larger(a, b) is b where a is NaN. keep_if_below(kept, a, b) is
 * `kept` in the lanes where a <= b, and zero in the others. multiply_add(a, b, c) is a·b + c,
 * multiply_subtract is a·b - c, and subtract_product is c - a·b. inverse_root needs a finite
 * a > 0. */
#ifndef MDD_VECTORS_H
#define MDD_VECTORS_H

#include "compiler.h"

#ifdef MDD_SINGLE
typedef float real;
#define BY_PRECISION(single, double_) single
#else
typedef double real;
#define BY_PRECISION(single, double_) double_
#endif

/* COLUMNS is how many columns of sums fit in registers, at four vectors a column. */
#if defined(MDD_AVX512)
#include <immintrin.h>
#define WITH_SET_NAME(prefix) prefix##_avx512
#define SET_NAME "avx512"
#define OP(name) BY_PRECISION(_mm512_##name##_ps, _mm512_##name##_pd)
enum { COLUMNS = 6 };
typedef BY_PRECISION(__m512, __m512d) vec;

#elif defined(MDD_AVX2)
#include <immintrin.h>
#define WITH_SET_NAME(prefix) prefix##_avx2
#define SET_NAME "avx2"
#define OP(name) BY_PRECISION(_mm256_##name##_ps, _mm256_##name##_pd)
enum { COLUMNS = 3 };
typedef BY_PRECISION(__m256, __m256d) vec;

#elif defined(MDD_NEON)
#include <arm_neon.h>
#define WITH_SET_NAME(prefix) prefix##_neon
#define SET_NAME "neon"
#define OP(name) BY_PRECISION(name##_f32, name##_f64)
enum { COLUMNS = 6 };
typedef BY_PRECISION(float32x4_t, float64x2_t) vec;

#else
#include <math.h>
#define WITH_SET_NAME(prefix) prefix##_portable
#define SET_NAME "portable"
enum { COLUMNS = 3 };
typedef real vec;
#endif

#if defined(MDD_AVX512) || defined(MDD_AVX2)
INLINE vec load(const real *p) { return OP(loadu)(p); }
INLINE void store(real *p, vec a) { OP(storeu)(p, a); }
INLINE vec splat(real a) { return OP(set1)(a); }
INLINE vec add(vec a, vec b) { return OP(add)(a, b); }
INLINE vec larger(vec a, vec b) { return OP(max)(a, b); }
INLINE vec smaller(vec a, vec b) { return OP(min)(a, b); }
INLINE vec subtract(vec a, vec b) { return OP(sub)(a, b); }
INLINE vec multiply(vec a, vec b) { return OP(mul)(a, b); }
INLINE vec multiply_add(vec a, vec b, vec c) { return OP(fmadd)(a, b, c); }
INLINE vec multiply_subtract(vec a, vec b, vec c) { return OP(fmsub)(a, b, c); }
INLINE vec subtract_product(vec a, vec b, vec c) { return OP(fnmadd)(a, b, c); }
INLINE vec keep_if_below(vec kept, vec a, vec b)
{
#if defined(MDD_AVX512)
    return OP(maskz_mov)(BY_PRECISION(_mm512_cmp_ps_mask, _mm512_cmp_pd_mask)(a, b, _CMP_LE_OQ),
                         kept);
#else
    return OP(and)(OP(cmp)(a, b, _CMP_LE_OQ), kept);
#endif
}
#elif defined(MDD_NEON)
INLINE vec load(const real *p) { return OP(vld1q)(p); }
INLINE void store(real *p, vec a) { OP(vst1q)(p, a); }
INLINE vec splat(real a) { return OP(vdupq_n)(a); }
INLINE vec add(vec a, vec b) { return OP(vaddq)(a, b); }
INLINE vec larger(vec a, vec b) { return OP(vmaxnmq)(a, b); }
INLINE vec smaller(vec a, vec b) { return OP(vminnmq)(a, b); }
INLINE vec subtract(vec a, vec b) { return OP(vsubq)(a, b); }
INLINE vec multiply(vec a, vec b) { return OP(vmulq)(a, b); }
INLINE vec multiply_add(vec a, vec b, vec c) { return OP(vfmaq)(c, a, b); }
INLINE vec multiply_subtract(vec a, vec b, vec c) { return OP(vfmaq)(OP(vnegq)(c), a, b); }
INLINE vec subtract_product(vec a, vec b, vec c) { return OP(vfmsq)(c, a, b); }
INLINE vec keep_if_below(vec kept, vec a, vec b)
{
    return OP(vbslq)(OP(vcleq)(a, b), kept, splat(0));
}
#else
INLINE vec load(const real *p) { return *p; }
INLINE void store(real *p, vec a) { *p = a; }
INLINE vec splat(real a) { return a; }
INLINE vec add(vec a, vec b) { return a + b; }
INLINE vec larger(vec a, vec b) { return a > b ? a : b; }
INLINE vec smaller(vec a, vec b) { return a < b ? a : b; }
INLINE vec subtract(vec a, vec b) { return a - b; }
INLINE vec multiply(vec a, vec b) { return a * b; }
INLINE vec multiply_add(vec a, vec b, vec c) { return a * b + c; }
INLINE vec subtract_product(vec a, vec b, vec c) { return c - a * b; }
INLINE vec keep_if_below(vec kept, vec a, vec b) { return a <= b ? kept : 0; }
#endif

#if defined(MDD_AVX512)
/* The divider is slow at this width. With y ~ 1/sqrt(a) to 14 bits and e = 1 - a·y²,
 * sqrt(a) = a·y·(1 + e/2 + 3e²/8 + 5e³/16 + ...). Single precision needs the first two terms.
 * The first term left out is below half a unit in the last place. */
INLINE vec refined(vec estimate, vec a, vec y)
{
    vec e = subtract_product(multiply(a, y), y, splat(1));
    vec series = BY_PRECISION(
        splat(0.5f), multiply_add(multiply_add(e, splat(0.3125), splat(0.375)), e, splat(0.5)));
    return multiply_add(multiply(estimate, e), series, estimate);
}
INLINE vec root_of_positive(vec a)
{
    vec y = OP(rsqrt14)(a);
    return refined(multiply(a, y), a, y);
}
/* The floor keeps y finite at a = 0, where a·y is then 0. */
INLINE vec root(vec a)
{
    vec y = OP(rsqrt14)(larger(a, splat(BY_PRECISION(0x1p-120f, 0x1p-1000))));
    return refined(multiply(a, y), a, y);
}
INLINE vec inverse_root(vec a)
{
    vec y = OP(rsqrt14)(a);
    return refined(y, a, y);
}
#else
#if defined(MDD_AVX2)
INLINE vec root(vec a) { return OP(sqrt)(a); }
INLINE vec inverse_root(vec a) { return OP(div)(splat(1), root(a)); }
#elif defined(MDD_NEON)
INLINE vec root(vec a) { return OP(vsqrtq)(a); }
INLINE vec inverse_root(vec a) { return OP(vdivq)(splat(1), root(a)); }
#else
INLINE vec root(vec a) { return BY_PRECISION(sqrtf, sqrt)(a); }
INLINE vec inverse_root(vec a) { return 1 / root(a); }
#endif
INLINE vec root_of_positive(vec a) { return root(a); }
#endif

/* A load whose value is used several times. GCC would repeat the load for each use, and on x86
 * the load ports would then bound the loop. */
INLINE vec load_once(const real *p)
{
    vec a = load(p);
#if defined(__GNUC__) && (defined(MDD_AVX512) || defined(MDD_AVX2))
    __asm__("" : "+v"(a));
#endif
    return a;
}

/* A square root that uses other execution ports than root() does, where the CPU has them. The
 * tile alternates the two, so that both sets of ports work at once. */
#if defined(MDD_AVX2) && defined(MDD_SINGLE)
/* One Newton step from a 12-bit reciprocal root, which leaves an error under 3e-7. */
INLINE vec other_root(vec a)
{
    vec y = _mm256_rsqrt_ps(larger(a, splat(0x1p-120f)));
    vec estimate = multiply(a, y);
    return multiply(estimate, OP(fnmadd)(multiply(estimate, splat(0.5f)), y, splat(1.5f)));
}
#else
INLINE vec other_root(vec a) { return root(a); }
#endif

enum { LANES = sizeof(vec) / sizeof(real) };

#endif
