/* Vectors of REAL that are as wide as the CPU's registers. Wider ones would be split, and run several times slower.
 * It follows histories.c. */

#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif

#define LANES (BYTES / REAL_BYTES)

typedef REAL Vector __attribute__((vector_size(BYTES))); /* Arrays of them must be aligned. */

#if LANES == 2
#define EACH_LANE(f, k) f(0, k), f(1, k)
#elif LANES == 4
#define EACH_LANE(f, k) f(0, k), f(1, k), f(2, k), f(3, k)
#elif LANES == 8
#define EACH_LANE(f, k) f(0, k), f(1, k), f(2, k), f(3, k), f(4, k), f(5, k), f(6, k), f(7, k)
#else
#define EACH_LANE(f, k)                                                                                       \
    f(0, k), f(1, k), f(2, k), f(3, k), f(4, k), f(5, k), f(6, k), f(7, k), f(8, k), f(9, k), f(10, k), f(11, k), \
        f(12, k), f(13, k), f(14, k), f(15, k)
#endif

#ifdef __clang__
#define SHUFFLE(first, second, ...) __builtin_shufflevector(first, second, __VA_ARGS__)
#else
typedef __typeof__(_Generic((REAL)0, float: 0, double: 0LL)) Lane;
typedef Lane Lanes __attribute__((vector_size(BYTES)));
#define SHUFFLE(first, second, ...) __builtin_shuffle(first, second, (Lanes){__VA_ARGS__})
#endif

static inline Vector broadcast(REAL number)
{
    return (Vector){0} + number;
}

/* The lanes of `vector`, moved up by k, with the last k lanes of `before` in front. */
#define SHIFTED_LANE(lane, k) (LANES + lane - k)
#define SHIFT(before, vector, k) SHUFFLE(before, vector, EACH_LANE(SHIFTED_LANE, k))

#define LAST_LANE(lane, k) (LANES - 1)
#define SPREAD_LAST(vector) SHUFFLE(vector, vector, EACH_LANE(LAST_LANE, 0))

/* Return uⁿ = aⁿ uⁿ⁻¹ + bⁿ for the lanes n, by a prefix scan. `before` has the value before the first in all lanes. */
static inline Vector recur(Vector a, Vector b, Vector before)
{
    const Vector zero = broadcast(0), one = broadcast(1);
#define COMPOSE(k) (b += a * SHIFT(zero, b, k), a *= SHIFT(one, a, k))
    COMPOSE(1);
#if LANES > 2
    COMPOSE(2);
#endif
#if LANES > 4
    COMPOSE(4);
#endif
#if LANES > 8
    COMPOSE(8);
#endif
    return a * before + b;
}

/* The kernels wait for memory, since each row takes its data from several places. So they ask for it this far ahead. */
#define ROWS_AHEAD 2

static inline void prefetch(const void *first, long bytes)
{
    for (long k = 0; k < bytes; k += 64)
        __builtin_prefetch((const char *)first + k);
}

/* Ask for a row's entries. Return its `last` column or its first: in a banded order only that one is new. */
static inline int prefetch_row(const Matrix *A, int row, int last)
{
    if (A->length > 1)
        prefetch(entry(A, A->starts[row]), (A->starts[row + 1] - A->starts[row]) * A->length * sizeof(REAL));
    return A->columns[last ? A->starts[row + 1] - 1 : A->starts[row]];
}

/* Histories decay into the subnormal numbers, on which x86 is very slow. Between these two macros they count as 0. */
#ifdef __SSE__
#define FLUSH_SUBNORMALS                             \
    const unsigned mode = __builtin_ia32_stmxcsr(); \
    __builtin_ia32_ldmxcsr(mode | 0x8040)
#define KEEP_SUBNORMALS __builtin_ia32_ldmxcsr(mode)
#else
#define FLUSH_SUBNORMALS
#define KEEP_SUBNORMALS
#endif

int lanes(void)
{
    return LANES;
}
