/* The product of  M_t ⊗ A_x + A_t ⊗ M_x  with a function [node][time], without a matrix. It follows histories.c
 * and vectors.c.
 *
 * Time is contiguous, so each loop over it is a vector loop, and each matrix entry is read once for all layers.
 */

#include <math.h>

#define EACH_TIME _Pragma("omp simd") for (long t = 0; t < times; t++)

typedef struct {
    Matrix transport, mass;
    long nodes, times;
    const double *weights; /* the diagonal of M_t */
    const double *bands;   /* A_t: [STAGES + offset from the diagonal][time], up to the offset STAGES */
    const double *ghosts;  /* the histories of other ranks' nodes */
    const double *ends;    /* [own node or ghost][2]: the values just below the first time, and just above the last */
    double *work;          /* room for three histories and 16 numbers, all 0 at first */
} Operator;

static inline const double *history(const Operator *op, const double *x, int node)
{
    return node < op->nodes ? x + node * op->times : op->ghosts + (node - op->nodes) * op->times;
}

typedef double Unaligned __attribute__((vector_size(BYTES), aligned(sizeof(double))));

/* sum = a row of a matrix times the nodes' histories. The partial sums stay in registers. */
static inline void row_times(const Operator *op, const Matrix *matrix, int row, const double *x, double *restrict sum)
{
    const int first = matrix->starts[row], last = matrix->starts[row + 1];
#define TILES(Type, size, factor)                                                         \
    for (; t + size * (long)(sizeof(Type) / 8) <= op->times; t += size * sizeof(Type) / 8) { \
        Type part[size] = {0};                                                            \
        for (int e = first; e < last; e++) {                                              \
            const Type *u = (const Type *)(history(op, x, matrix->columns[e]) + t);       \
            _Pragma("GCC unroll 8") for (int i = 0; i < size; i++)                        \
                part[i] += (factor) * u[i];                                               \
        }                                                                                 \
        _Pragma("GCC unroll 8") for (int i = 0; i < size; i++)                            \
            ((Type *)(sum + t))[i] = part[i];                                             \
    }
#define ALL_TILES(factor) TILES(Unaligned, 8, factor) TILES(Unaligned, 2, factor) TILES(double, 1, factor)
    long t = 0;
    if (matrix->length > 1) {
        ALL_TILES(((__typeof__(u))(entry(matrix, e) + t))[i])
    } else {
        ALL_TILES(matrix->values[e])
    }
}

/* Row t of A_t times z, which has its ends at −1 and at `times`. */
static inline double rate(const double *restrict bands, long times, const double *restrict z, long t)
{
    double sum = 0;
#pragma GCC unroll 16
    for (int k = 0; k <= 2 * STAGES; k++)
        sum += bands[k * times + t] * z[t + k - STAGES];
    return sum;
}

/* sum = row rows[k] of the operator, times x. The data of a later row are asked for meanwhile, with its part of b. */
static void apply_row(const Operator *op, int count, const int *rows, int k, const double *x, const double *b,
                      double *restrict sum)
{
    const long times = op->times;
    const int row = rows[k], coming = rows[k + ROWS_AHEAD < count ? k + ROWS_AHEAD : k];
    prefetch(history(op, x, prefetch_row(&op->transport, coming, 1)), times * sizeof(double));
    prefetch_row(&op->mass, coming, 1);
    if (b)
        prefetch(b + coming * times, times * sizeof(double));

    const Matrix *M = &op->mass;
    const double *restrict weights = op->weights, *restrict bands = op->bands;
    double *restrict rates = op->work + times, *restrict z = rates + times + 8;

    if (M->length == 1) {
        row_times(op, M, row, x, z);
        z[-1] = z[times] = 0;
        for (int e = M->starts[row]; e < M->starts[row + 1]; e++) {
            z[-1] += M->values[e] * op->ends[2 * M->columns[e]];
            z[times] += M->values[e] * op->ends[2 * M->columns[e] + 1];
        }
        row_times(op, &op->transport, row, x, sum);
        EACH_TIME sum[t] = weights[t] * sum[t] + rate(bands, times, z, t);
        return;
    }
    /* Each layer has its own M_x, which also multiplies the top of the layer below. */
    row_times(op, &op->transport, row, x, sum);
    EACH_TIME sum[t] *= weights[t];
    for (int e = M->starts[row]; e < M->starts[row + 1]; e++) {
        const double *restrict m = entry(M, e);
        memcpy(z, history(op, x, M->columns[e]), times * sizeof(double));
        z[-1] = op->ends[2 * M->columns[e]];
        z[times] = op->ends[2 * M->columns[e] + 1];
        EACH_TIME rates[t] = rate(bands, times, z, t);
#pragma omp simd
        for (long layer = 0; layer < M->length; layer++)
#pragma GCC unroll 8
            for (int stage = 0; stage < STAGES; stage++)
                sum[layer * STAGES + stage] += m[layer] * rates[layer * STAGES + stage];
    }
}

/* y = b + scale · (the operator times x), in some rows. b may be y, or NULL for 0. If they are `packed`, b and y have
 * only those rows. */
void multiply(const Operator *op, int count, const int *rows, int packed, double scale, const double *x,
              const double *b, double *y)
{
    const long times = op->times;
    double *sum = op->work;
    for (int k = 0; k < count; k++) {
        const long first = (packed ? k : rows[k]) * times;
        apply_row(op, count, rows, k, x, packed ? NULL : y, sum);
        if (b)
            EACH_TIME y[first + t] = b[first + t] + scale * sum[t];
        else
            EACH_TIME y[first + t] = scale * sum[t];
    }
}

/* The size of the diagonal entries of a row's history. */
static inline void diagonal(const Operator *op, int row, double *restrict size)
{
    const long times = op->times;
    const double *a = entry(&op->transport, op->transport.diagonal[row]), *m = entry(&op->mass, op->mass.diagonal[row]);
    const double *rate = op->bands + STAGES * times;
    if (op->transport.length == 1 && op->mass.length == 1)
        EACH_TIME size[t] = fabs(op->weights[t] * a[0] + rate[t] * m[0]);
    else
        EACH_TIME size[t] = fabs(op->weights[t] * a[op->transport.length > 1 ? t : 0] +
                                 rate[t] * m[op->mass.length > 1 ? t / STAGES : 0]);
}

/* sizes = the sum and the largest of the sizes of the diagonal entries in some rows. */
void measure_diagonal(const Operator *op, int count, const int *rows, double *sizes)
{
    double sum = 0, largest = 0, *size = op->work;
    for (int k = 0; k < count; k++) {
        diagonal(op, rows[k], size);
#pragma omp simd reduction(+ : sum) reduction(max : largest)
        for (long t = 0; t < op->times; t++) {
            sum += size[t];
            largest = size[t] > largest ? size[t] : largest;
        }
    }
    sizes[0] = sum;
    sizes[1] = largest;
}

/* Measure r = b + scale · (the operator times x) in some rows, without storing it. `sums` gets those of r, |r|, r²
 * and (unit · r / the diagonal entry)². */
void measure_residual(const Operator *op, int count, const int *rows, double scale, const double *x, const double *b,
                      double unit, double *sums)
{
    double plain = 0, absolute = 0, square = 0, scaled = 0, *sum = op->work, *size = sum + op->times;
    for (int k = 0; k < count; k++) {
        const double *own = b + rows[k] * op->times;
        apply_row(op, count, rows, k, x, b, sum);
        diagonal(op, rows[k], size);
#pragma omp simd reduction(+ : plain, absolute, square, scaled)
        for (long t = 0; t < op->times; t++) {
            const double r = own[t] + scale * sum[t], ratio = r * unit / (size[t] > 0 ? size[t] : unit);
            plain += r;
            absolute += fabs(r);
            square += r * r;
            scaled += ratio * ratio;
        }
    }
    memcpy(sums, (double[]){plain, absolute, square, scaled}, 4 * sizeof(double));
}

/* Write the same r into consecutive histories [stage][`padded` layers] of floats or doubles. Set square = Σ r². */
void pack_residual(const Operator *op, int count, const int *rows, double scale, const double *x, const double *b,
                   int single, long padded, void *histories, double *square)
{
    FLUSH_SUBNORMALS;
    double total = 0, *r = op->work;
    for (int k = 0; k < count; k++) {
        const double *own = b + rows[k] * op->times;
        apply_row(op, count, rows, k, x, b, r);
#pragma omp simd reduction(+ : total)
        for (long t = 0; t < op->times; t++) {
            r[t] = own[t] + scale * r[t];
            total += r[t] * r[t];
        }
#define PACK(Type)                                                              \
    _Pragma("omp simd") for (long n = 0; n < op->times / STAGES; n++)           \
        _Pragma("GCC unroll 8") for (int i = 0; i < STAGES; i++)                \
            ((Type *)histories)[((long)k * STAGES + i) * padded + n] = r[n * STAGES + i]
        if (single)
            PACK(float);
        else
            PACK(double);
    }
    *square = total;
    KEEP_SUBNORMALS;
}

/* square = Σ (unit · x / the diagonal entry)², over some rows. */
void scaled_square(const Operator *op, int count, const int *rows, double unit, const double *x, double *square)
{
    double sum = 0, *size = op->work;
    for (int k = 0; k < count; k++) {
        const double *own = x + rows[k] * op->times;
        diagonal(op, rows[k], size);
#pragma omp simd reduction(+ : sum)
        for (long t = 0; t < op->times; t++) {
            const double scaled = own[t] * unit / (size[t] > 0 ? size[t] : unit);
            sum += scaled * scaled;
        }
    }
    *square = sum;
}
