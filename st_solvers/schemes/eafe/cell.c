/* One simplex's share of W and F on its edges, in DIM dimensions. TENSOR says whether K is a matrix.
 *
 * Write K = k A, with k the mean of K's diagonal; for a scalar, or if k = 0, A is the identity. With
 * ω = −∫ ∇λ_i·A∇λ_j, the edge from corner i to corner j gets W += ω k and F += ω A⁻¹β·(x_j − x_i).
 * K and β are the cell's means.
 */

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

/* flux[i] = A ∇λ_i and drift = A⁻¹β. Returns k. */
static inline double anisotropy(double flux[DIM + 1][DIM], double *drift, double gradient[DIM + 1][DIM],
                                const double *diffusion, const double *velocity)
{
    double k = 0;
    for (int c = 0; c < (TENSOR ? DIM : 1); c++)
        k += diffusion[c * (DIM + 1)] / (TENSOR ? DIM : 1);
    Matrix shape, inverse;
    for (int r = 0; r < DIM; r++)
        for (int c = 0; c < DIM; c++)
            shape[r][c] = inverse[r][c] = TENSOR && k > 0 ? diffusion[r * DIM + c] / k : r == c;
    for (int i = 0; i <= DIM; i++)
        for (int r = 0; r < DIM; r++)
            flux[i][r] = TENSOR ? inner(shape[r], gradient[i]) : gradient[i][r];
    if (TENSOR)
        invert(inverse, shape);
    for (int r = 0; r < DIM; r++)
        drift[r] = TENSOR ? inner(inverse[r], velocity) : velocity[r];
    return fmax(k, 0);
}

/* sums holds (W, F) for each pair i ≠ j, ordered by i and then by j. An angle whose cosine is below
 * `square` is a right angle: its edge gets an exact zero, and not rounding of either sign. But the long
 * edge of a thin cell stays: ω |edge|² / volume is its share of the transport along the cell. */
static void eafe_cell(double *sums, const double *x, const double *diffusion, const double *velocity,
                      const double *square)
{
    double gradient[DIM + 1][DIM], flux[DIM + 1][DIM], drift[DIM], norm[DIM + 1];
    const double volume = barycentric_gradients(gradient, x);
    const double k = anisotropy(flux, drift, gradient, diffusion, velocity);
    for (int i = 0; i <= DIM; i++)
        norm[i] = sqrt(inner(gradient[i], flux[i]));

    for (int i = 0; i <= DIM; i++)
        for (int j = i + 1; j <= DIM; j++) {
            double edge[DIM];
            for (int c = 0; c < DIM; c++)
                edge[c] = x[j * DIM + c] - x[i * DIM + c];
            const double product = inner(gradient[i], flux[j]), size = fabs(product);
            const int is_right = size <= *square * norm[i] * norm[j] && size * inner(edge, edge) < 1e-4;
            const double omega = is_right ? 0 : -volume * product, along = inner(drift, edge);
            double *forward = sums + 2 * (i * DIM + j - 1), *backward = sums + 2 * (j * DIM + i);
            forward[0] += omega * k;
            backward[0] += omega * k;
            forward[1] += omega * along;
            backward[1] -= omega * along;
        }
}
