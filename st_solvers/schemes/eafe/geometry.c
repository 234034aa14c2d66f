/* A simplex and its diffusion, in DIM dimensions. TENSOR says whether K is a matrix. */

typedef double Matrix[DIM][DIM];

static inline double inner(const double *a, const double *b)
{
    double sum = 0;
    for (int c = 0; c < DIM; c++)
        sum += a[c] * b[c];
    return sum;
}

/* Gauss–Jordan elimination, which uses up m. Returns |det m|. */
static inline double invert(Matrix inverse, Matrix m)
{
    double size = 1;
    for (int r = 0; r < DIM; r++)
        for (int c = 0; c < DIM; c++)
            inverse[r][c] = r == c;
    for (int p = 0; p < DIM; p++) {
        for (int r = p + 1; r < DIM; r++)
            if (fabs(m[r][p]) > fabs(m[p][p]))
                for (int c = 0; c < DIM; c++) {
                    const double left = m[p][c], right = inverse[p][c];
                    m[p][c] = m[r][c], inverse[p][c] = inverse[r][c];
                    m[r][c] = left, inverse[r][c] = right;
                }
        const double pivot = m[p][p];
        size *= fabs(pivot);
        for (int c = 0; c < DIM; c++)
            m[p][c] /= pivot, inverse[p][c] /= pivot;
        for (int r = 0; r < DIM; r++) {
            const double factor = r == p ? 0 : m[r][p];
            for (int c = 0; c < DIM; c++)
                m[r][c] -= factor * m[p][c], inverse[r][c] -= factor * inverse[p][c];
        }
    }
    return size;
}

/* The gradients of the barycentric coordinates. Returns the volume. */
static inline double barycentric_gradients(double gradient[DIM + 1][DIM], const double *x)
{
    Matrix jacobian;
    for (int r = 0; r < DIM; r++)
        for (int c = 0; c < DIM; c++)
            jacobian[r][c] = x[(c + 1) * DIM + r] - x[r];
    double volume = invert(gradient + 1, jacobian);
    for (int c = 0; c < DIM; c++) {
        volume /= c + 1;
        gradient[0][c] = 0;
        for (int r = 1; r <= DIM; r++)
            gradient[0][c] -= gradient[r][c];
    }
    return volume;
}

/* Write K = k A, with k the mean of K's diagonal; for a scalar, or if k = 0, A is the identity. Returns k. */
static inline double anisotropy(Matrix shape, Matrix inverse, const double *diffusion)
{
    double k = 0;
    for (int c = 0; c < (TENSOR ? DIM : 1); c++)
        k += diffusion[c * (DIM + 1)] / (TENSOR ? DIM : 1);
    Matrix copy;
    for (int r = 0; r < DIM; r++)
        for (int c = 0; c < DIM; c++)
            shape[r][c] = copy[r][c] = TENSOR && k > 0 ? diffusion[r * DIM + c] / k : r == c;
    if (TENSOR)
        invert(inverse, copy);
    return fmax(k, 0);
}

/* product = m v, for m = A or its inverse. */
static inline void apply(double *product, Matrix m, const double *v)
{
    for (int r = 0; r < DIM; r++)
        product[r] = TENSOR ? inner(m[r], v) : v[r];
}
