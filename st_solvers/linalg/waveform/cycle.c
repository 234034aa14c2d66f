/* The steps of a V-cycle on one level. It follows histories.c and vectors.c.
 *
 * A history is [stage][layer], with the layers padded to a whole number of chunks of LANES. The padding repeats the
 * last layer's coefficients, and no earlier layer depends on it. An entry of A_x that varies is such a history, and one
 * of M_x is [layer].
 */

#define TOP (STAGES - 1)

typedef struct {
    Matrix transport, mass;
    Matrix pivots;         /* the matrix whose diagonal the smoother takes for that of A_x */
    long layers, chunks;
    long two_sided;        /* whether a layer feels the next one, which needs STAGES = 1 and a constant M_x */
    const Vector *weights; /* the diagonal of M_t: [stage][chunk] */
    const Vector *rates;   /* A_t: [stage][the top below, each stage, the layer above][chunk] */
    Vector *x, *b;         /* the solution and the right-hand side: [own node or ghost][stage][chunk] */
    REAL *bottom;          /* x at the top of the time group below: [own node or ghost] */
    Vector *work;          /* room for three histories */
} Level;

static inline Vector rate(const Level *level, int stage, int j, long chunk)
{
    return level->rates[(stage * (STAGES + 2) + j) * level->chunks + chunk];
}

/* An entry's chunk, where `offset` is that of the chunk within a history. */
static inline Vector coefficient(const Matrix *matrix, int place, long offset)
{
    return matrix->length > 1 ? ((const Vector *)entry(matrix, place))[offset] : broadcast(matrix->values[place]);
}

/* sum = a row of a matrix times `count` consecutive vectors of each node's history. The sums stay in registers. */
static inline void row_times(const Matrix *matrix, int row, const Vector *x, long stride, long count, Vector *sum)
{
    const int first = matrix->starts[row], last = matrix->starts[row + 1];
#define TILES(size, factor)                                        \
    for (; k + size <= count; k += size) {                         \
        Vector part[size] = {0};                                   \
        for (int e = first; e < last; e++) {                       \
            const Vector *u = x + matrix->columns[e] * stride + k; \
            _Pragma("GCC unroll 8") for (int i = 0; i < size; i++) \
                part[i] += (factor) * u[i];                        \
        }                                                          \
        _Pragma("GCC unroll 8") for (int i = 0; i < size; i++)     \
            sum[k + i] = part[i];                                  \
    }
#define ALL_TILES(factor) TILES(8, factor) TILES(4, factor) TILES(2, factor) TILES(1, factor)
    long k = 0;
    if (matrix->length > 1) {
        ALL_TILES(((const Vector *)entry(matrix, e))[k + i])
    } else {
        ALL_TILES(matrix->values[e])
    }
}

/* r = b − (M_t ⊗ A_x + A_t ⊗ M_x) x at one node. If M_x is `simple`, it is diagonal and constant. */
__attribute__((always_inline))
static inline void residual_of(const Level *level, int node, int simple, Vector *restrict r)
{
    const long chunks = level->chunks, size = STAGES * chunks;
    const Matrix *M = &level->mass;
    const Vector *b = level->b + node * size;
    row_times(&level->transport, node, level->x, size, size, r);

    for (long c = 0; c < chunks; c++) {
        Vector stored[STAGES + 1] = {0}; /* M_x times the top below, and times each stage */
        for (int e = simple ? node : M->starts[node]; e < (simple ? node + 1 : M->starts[node + 1]); e++) {
            const int column = simple ? node : M->columns[e];
            const Vector m = simple ? broadcast(M->values[e]) : coefficient(M, e, c), *u = level->x + column * size + c;
            const Vector top = u[TOP * chunks], before = c ? u[TOP * chunks - 1] : broadcast(level->bottom[column]);
            stored[0] += m * SHIFT(before, top, 1);
#pragma GCC unroll 8
            for (int j = 0; j < STAGES; j++)
                stored[1 + j] += m * u[j * chunks];
        }
#pragma GCC unroll 8
        for (int i = 0; i < STAGES; i++) {
            Vector rest = b[i * chunks + c] - level->weights[i * chunks + c] * r[i * chunks + c];
#pragma GCC unroll 8
            for (int j = 0; j <= STAGES; j++)
                rest -= rate(level, i, j, c) * stored[j];
            r[i * chunks + c] = rest;
        }
    }
    for (int e = M->starts[node]; level->two_sided && e < M->starts[node + 1]; e++) {
        const REAL *above = (const REAL *)(level->rates + 2 * chunks);
        const REAL *u = (const REAL *)(level->x + M->columns[e] * size);
        for (long n = 0; n + 1 < level->layers; n++)
            ((REAL *)r)[n] -= above[n] * M->values[e] * u[n + 1];
    }
}

/* The residual at a node, while the data of a node that is `coming` are on their way. */
static void residual(const Level *level, int node, int coming, Vector *restrict r)
{
    const long size = STAGES * level->chunks;
    const Matrix *M = &level->mass;
    prefetch(level->b + coming * size, size * sizeof(Vector));
    prefetch(level->x + prefetch_row(&level->transport, coming, coming > node) * size, size * sizeof(Vector));
    prefetch_row(M, coming, 0);
    if (M->length == 1 && M->starts[node + 1] == node + 1)
        residual_of(level, node, 1, r);
    else
        residual_of(level, node, 0, r);
}

/* Add to a node's history the solution of its own equations in time, with the right-hand side r. */
static inline void correct(const Level *level, int node, REAL damping, const Vector *restrict r)
{
    const long chunks = level->chunks;
    Vector *x = level->x + node * STAGES * chunks, before = broadcast(0);
    for (long c = 0; c < chunks; c++) {
        /* Each lane solves its layer's stages, for r and for a unit value at the top below. */
        const Vector m = coefficient(&level->mass, level->mass.diagonal[node], c);
        Vector block[STAGES][STAGES], own[STAGES], carried[STAGES];
#pragma GCC unroll 8
        for (int i = 0; i < STAGES; i++) {
            const Vector a = coefficient(&level->pivots, level->pivots.diagonal[node], i * chunks + c);
#pragma GCC unroll 8
            for (int j = 0; j < STAGES; j++)
                block[i][j] = m * rate(level, i, 1 + j, c);
            block[i][i] += level->weights[i * chunks + c] * a;
            own[i] = damping * r[i * chunks + c];
            carried[i] = -m * rate(level, i, 0, c);
        }
#pragma GCC unroll 8
        for (int k = 0; k < STAGES; k++) { /* Gauss–Jordan. The block is positive real, so it needs no pivoting. */
            const Vector inverse = 1 / block[k][k];
            own[k] *= inverse;
            carried[k] *= inverse;
#pragma GCC unroll 8
            for (int j = k + 1; j < STAGES; j++)
                block[k][j] *= inverse;
#pragma GCC unroll 8
            for (int i = 0; i < STAGES; i++) {
                if (i == k)
                    continue;
                own[i] -= block[i][k] * own[k];
                carried[i] -= block[i][k] * carried[k];
#pragma GCC unroll 8
                for (int j = k + 1; j < STAGES; j++)
                    block[i][j] -= block[i][k] * block[k][j];
            }
        }
        const Vector top = recur(carried[TOP], own[TOP], before), below = SHIFT(before, top, 1);
#pragma GCC unroll 8
        for (int i = 0; i < TOP; i++)
            x[i * chunks + c] += own[i] + carried[i] * below;
        x[TOP * chunks + c] += top;
        before = SPREAD_LAST(top);
    }
}

/* The same with diffusion in time, by the Thomas algorithm. It overwrites r. */
static void correct_two_sided(const Level *level, int node, REAL damping, REAL *r)
{
    const long padded = level->chunks * LANES, varies = level->pivots.length > 1;
    const REAL *below = (const REAL *)level->rates, *same = below + padded, *above = same + padded;
    const REAL *a = entry(&level->pivots, level->pivots.diagonal[node]);
    const REAL m = level->mass.values[level->mass.diagonal[node]];
    REAL *x = (REAL *)level->x + node * padded, *upper = r + padded, value = 0, ratio = 0;
    for (long n = 0; n < level->layers; n++) {
        const REAL inverse = 1 / (((const REAL *)level->weights)[n] * a[varies * n] + m * (same[n] - below[n] * ratio));
        r[n] = value = (damping * r[n] - m * below[n] * value) * inverse;
        upper[n] = ratio = m * above[n] * inverse;
    }
    value = 0;
    for (long n = level->layers - 1; n >= 0; n--)
        x[n] += value = r[n] - upper[n] * value;
}

/* One Gauss–Seidel sweep over some nodes, in their order. */
void smooth(const Level *level, int count, const int *nodes, double damping)
{
    FLUSH_SUBNORMALS;
    for (int k = 0; k < count; k++) {
        const int node = nodes[k];
        residual(level, node, nodes[k + ROWS_AHEAD < count ? k + ROWS_AHEAD : k], level->work);
        if (level->two_sided)
            correct_two_sided(level, node, damping, (REAL *)level->work);
        else
            correct(level, node, damping, level->work);
    }
    KEEP_SUBNORMALS;
}

/* Add Pᵀ times the residual to the coarse right-hand side. The residual is never stored. */
void restrict_residual(const Level *level, int nodes, const Matrix *P, Vector *coarse)
{
    FLUSH_SUBNORMALS;
    const long size = STAGES * level->chunks;
    for (int node = 0; node < nodes; node++) {
        const int coming = node + ROWS_AHEAD < nodes ? node + ROWS_AHEAD : node;
        residual(level, node, coming, level->work);
        for (int e = P->starts[node]; e < P->starts[node + 1]; e++) {
            Vector *restrict b = coarse + P->columns[e] * size;
            const REAL weight = P->values[e];
            for (long k = 0; k < size; k++)
                b[k] += weight * level->work[k];
        }
    }
    KEEP_SUBNORMALS;
}

/* Add P times the coarse solution to this level's. */
void prolong(const Level *level, int nodes, const Matrix *P, const Level *coarse)
{
    FLUSH_SUBNORMALS;
    const long size = STAGES * level->chunks;
    for (int node = 0; node < nodes; node++) {
        Vector *restrict x = level->x + node * size;
        prefetch(x + ROWS_AHEAD * size, size * sizeof(Vector));
        row_times(P, node, coarse->x, size, size, level->work);
        for (long k = 0; k < size; k++)
            x[k] += level->work[k];
        for (int e = P->starts[node]; e < P->starts[node + 1]; e++)
            level->bottom[node] += P->values[e] * coarse->bottom[P->columns[e]];
    }
    KEEP_SUBNORMALS;
}

/* Copy some rows of `plain`, which are [layer][stage], times a scale into consecutive histories. They have `stages`
 * stages, which is STAGES or 1. The padding is 0, or else the last layer if that is to be `repeated`. */
void pack(long layers, long padded, int stages, int repeated, int count, const int *rows, double scale,
          const double *plain, REAL *restrict histories)
{
    FLUSH_SUBNORMALS;
    for (long k = 0; k < count; k++)
        for (int i = 0; i < stages; i++) {
            const double *from = plain + rows[k] * layers * stages + i;
            REAL *to = histories + (k * stages + i) * padded;
            if (stages == 1)
#pragma omp simd
                for (long n = 0; n < layers; n++)
                    to[n] = scale * from[n];
            else
#pragma omp simd
                for (long n = 0; n < layers; n++)
                    to[n] = scale * from[n * STAGES];
            for (long n = layers; n < padded; n++)
                to[n] = repeated ? to[layers - 1] : 0;
        }
    KEEP_SUBNORMALS;
}

/* Add consecutive histories to some rows of `plain`. */
void add_unpacked(long layers, long padded, int count, const int *rows, const REAL *histories, double *restrict plain)
{
    for (long k = 0; k < count; k++) {
        prefetch(histories + (k + ROWS_AHEAD) * STAGES * padded, STAGES * padded * sizeof(REAL));
        prefetch(plain + (rows[k] + ROWS_AHEAD) * STAGES * layers, STAGES * layers * sizeof(double));
#pragma omp simd
        for (long n = 0; n < layers; n++)
#pragma GCC unroll 8
            for (int i = 0; i < STAGES; i++)
                plain[(rows[k] * layers + n) * STAGES + i] += histories[(k * STAGES + i) * padded + n];
    }
}
