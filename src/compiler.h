/* Hints that change speed and never results. */
#ifndef MDD_COMPILER_H
#define MDD_COMPILER_H

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define UNROLLED_TWICE _Pragma("GCC unroll 2")
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define INLINE static inline
#define UNROLLED
#define UNROLLED_TWICE
#define PREFETCH(address) ((void)(address))
#endif

#endif
