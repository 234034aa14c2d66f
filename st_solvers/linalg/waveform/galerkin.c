/* The coarse operators, at all times at once. It follows histories.c and vectors.c. */

/* Add R A P to the first `rows` rows of C, whose pattern has room for it. `places` has room for a row's width. */
void triple_product(int rows, const Matrix *R, const Matrix *A, const Matrix *P, const Matrix *C, int *places)
{
    const long length = A->length;
    for (int row = 0; row < rows; row++) {
        for (int e = C->starts[row]; e < C->starts[row + 1]; e++)
            places[C->columns[e]] = e;
        for (int r = R->starts[row]; r < R->starts[row + 1]; r++)
            for (int a = A->starts[R->columns[r]]; a < A->starts[R->columns[r] + 1]; a++) {
                const REAL *restrict fine = entry(A, a);
                for (int p = P->starts[A->columns[a]]; p < P->starts[A->columns[a] + 1]; p++) {
                    REAL *restrict coarse = entry(C, places[P->columns[p]]);
                    const REAL weight = R->values[r] * P->values[p];
                    if (length == 1)
                        *coarse += weight * *fine;
                    else
                        for (long k = 0; k < length / LANES; k++)
                            ((Vector *)coarse)[k] += weight * ((const Vector *)fine)[k];
                }
            }
    }
}
