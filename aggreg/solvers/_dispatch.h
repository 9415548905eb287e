/* The inner loops for each instruction set that the compiler can target, and which of them this processor runs. */

#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    double (*dot)(const double *, const double *, int);
    void (*dots)(double *, const double *, const double *, int, int);
    void (*add)(double *, const double *, double, int);
    void (*combine)(double *, const double *, int, int, const double *, double);
    void (*add_squares)(double *, const double *, double, int);
    void (*assign)(double *, const double *, double, int);
    void (*column)(const double *, int, int, double *, int, const double *, int);
    void (*update)(double *, const double *, int, const double *, int, const double *, int);
    int (*may_hold_pair)(const double *, int, int, const double *, double, const double *);
    void (*remaining)(double *, const double *, const double *, double, int);
} Loops;

static inline int padded(int count) { return (count + 7) & ~7; }

/* A symmetric matrix is its lower triangle in tiles of 8 by 8, so that a leading block is also a prefix. */
static inline size_t place(int i, int j) {
    size_t band = (size_t)i >> 3;
    return 64 * (band * (band + 1) / 2 + (j >> 3)) + 8 * (i & 7) + (j & 7);
}

static inline size_t matrix_numbers(int size) { return place(padded(size), 0); }

static inline int64_t bits_of(double x) {
    int64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

static inline double sum_of_eight(const void *numbers) {
    double x[8];
    memcpy(x, numbers, sizeof x);
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
}

/* Read from place 8 - k, this masks the lanes from k on. */
static const int64_t FROM_DIAGONAL[16] = {0, 0, 0, 0, 0, 0, 0, 0, -1, -1, -1, -1, -1, -1, -1, -1};

#ifdef __GNUC__
#define WIDTH 2
#else
#define WIDTH 1
#endif
#define TARGET
#define NAME(name) name##_baseline
#include "_loops.h"

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define WIDTH 4
#define TARGET __attribute__((target("avx2")))
#define NAME(name) name##_avx2
#include "_loops.h"

#define WIDTH 8
#define TARGET __attribute__((target("avx512f")))
#define NAME(name) name##_avx512
#include "_loops.h"

/* The loops for the baseline (0), AVX2 (1) or AVX-512 (2), or NULL if they cannot run here. */
static const Loops *loops_for(int level) {
    if (level == 2) return __builtin_cpu_supports("avx512f") ? &loops_avx512 : NULL;
    if (level == 1) return __builtin_cpu_supports("avx2") ? &loops_avx2 : NULL;
    return &loops_baseline;
}
#else
static const Loops *loops_for(int level) { return level ? NULL : &loops_baseline; }
#endif
