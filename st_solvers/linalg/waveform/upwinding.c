/* The diffusion that turns a central scheme into an upwind one, at all times at once. It follows histories.c.
 *
 * `mirrors` has the place of each entry's transpose, or −1 less its place in `foreign` if another rank has that.
 */

/* max(0, |k| + min(s, 0)), where s and k are the symmetric and the skew part of an edge's two entries. */
static inline REAL upwinding(REAL forth, REAL back)
{
    const REAL s = (forth + back) / 2, k = (forth - back) / 2, excess = (k < 0 ? -k : k) + (s < 0 ? s : 0);
    return excess > 0 ? excess : 0;
}

static inline REAL *mirrored(const Matrix *A, int mirror, REAL *foreign)
{
    return mirror < 0 ? foreign + (-1 - mirror) * A->length : entry(A, mirror);
}

/* Add that diffusion to A. */
void add_upwinding(int rows, const Matrix *A, const int *mirrors, REAL *foreign)
{
    for (int row = 0; row < rows; row++)
        for (int e = A->starts[row]; e < A->starts[row + 1]; e++) {
            if (0 <= mirrors[e] && mirrors[e] <= e)
                continue;
            REAL *forth = entry(A, e), *back = mirrored(A, mirrors[e], foreign), *here = entry(A, A->diagonal[row]);
            REAL *there = mirrors[e] < 0 ? back : entry(A, A->diagonal[A->columns[e]]); /* Its owner does that end. */
#pragma omp simd
            for (long t = 0; t < A->length; t++) {
                const REAL diffusion = upwinding(forth[t], back[t]);
                forth[t] -= diffusion;
                back[t] -= diffusion;
                here[t] += diffusion;
                there[t] += diffusion;
            }
        }
}

/* pivots = the diagonal of A, plus a share of what that diffusion would add to it. */
void upwind_diagonal(int rows, const Matrix *A, const int *mirrors, REAL *foreign, double share, REAL *pivots)
{
    for (int row = 0; row < rows; row++, pivots += A->length) {
        memcpy(pivots, entry(A, A->diagonal[row]), A->length * sizeof(REAL));
        for (int e = A->starts[row]; e < A->starts[row + 1]; e++) {
            const REAL *forth = entry(A, e), *back = mirrored(A, mirrors[e], foreign);
#pragma omp simd
            for (long t = 0; t < A->length; t++)
                pivots[t] += (REAL)share * upwinding(forth[t], back[t]);
        }
    }
}
