/* What the C tests share: a failing check, random numbers and guarded buffers. */
#ifndef MDD_TEST_CHECK_H
#define MDD_TEST_CHECK_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Of the sum of the terms' magnitudes. The package promises 1e-12 at any n. */
#define TOLERANCE 1e-14L

#define COUNT(array) ((ptrdiff_t)(sizeof(array) / sizeof *(array)))

static char current_case[160];
#define DESCRIBE(...) snprintf(current_case, sizeof current_case, __VA_ARGS__)

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)

static inline void check(int holds, const char *text, const char *file, int line)
{
    if (holds)
        return;
    fprintf(stderr, "%s:%d: %s fails for %s\n", file, line, text, current_case);
    exit(EXIT_FAILURE);
}

/* A reference sum, with the size against which its error is judged. */
typedef struct {
    long double value, size;
} exact_sum;

static inline void add_term(exact_sum *sum, long double term)
{
    sum->value += term;
    sum->size += fabsl(term);
}

/* False for NaN. */
static inline int agrees(double found, exact_sum sum)
{
    return fabsl(found - sum.value) <= TOLERANCE * sum.size;
}

/* In [-1, 1), and the same on every platform. */
static inline double uniform(void)
{
    static uint64_t state = 1;
    state = state * UINT64_C(6364136223846793005) + 1;
    return (double)(state >> 11) * 0x1p-52 - 1.0;
}

enum { GUARD = 8, GUARD_BYTE = 0xff };

/* 64-byte aligned, between guards that read as NaN. These catch a stray access under emulation
 * too, where there is no sanitizer. */
static inline double *guarded(ptrdiff_t count, double fill)
{
    size_t bytes = (size_t)(count + 2 * GUARD + 7) / 8 * 64;
    double *memory = aligned_alloc(64, bytes);
    CHECK(memory != NULL);
    memset(memory, GUARD_BYTE, bytes);
    for (ptrdiff_t k = 0; k < count; k++)
        memory[GUARD + k] = fill;
    return memory + GUARD;
}

static inline double *random_values(ptrdiff_t count)
{
    double *values = guarded(count, 0.0);
    for (ptrdiff_t k = 0; k < count; k++)
        values[k] = uniform();
    return values;
}

static inline void release(double *values, ptrdiff_t count)
{
    unsigned char untouched[GUARD * sizeof(double)];
    memset(untouched, GUARD_BYTE, sizeof untouched);
    CHECK(memcmp(values - GUARD, untouched, sizeof untouched) == 0);
    CHECK(memcmp(values + count, untouched, sizeof untouched) == 0);
    free(values - GUARD);
}

#endif
