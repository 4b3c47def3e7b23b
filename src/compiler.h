/* Hints that change speed and never results. */
#ifndef MDD_COMPILER_H
#define MDD_COMPILER_H

/* Under AddressSanitizer they would only multiply the time to compile. */
#if defined(__GNUC__) && !defined(__SANITIZE_ADDRESS__)
#define INLINE static inline __attribute__((always_inline))
#define NOT_INLINE static __attribute__((noinline))
#define UNROLLED _Pragma("GCC unroll 8")
#define UNROLLED_FULLY _Pragma("GCC unroll 16")
#define UNROLLED_TWICE _Pragma("GCC unroll 2")
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define INLINE static inline
#define NOT_INLINE static
#define UNROLLED
#define UNROLLED_FULLY
#define UNROLLED_TWICE
#define PREFETCH(address) ((void)(address))
#endif

#endif
