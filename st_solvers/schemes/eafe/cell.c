/* One simplex's share of W and F on its edges, in DIM dimensions.
 *
 * With ω = −∫ ∇λ_i·∇λ_j, the edge from corner i to corner j gets W += ω K and F += ω β·(x_j − x_i).
 * K and β are the cell's means.
 */

/* The gradients of the barycentric coordinates, by Gauss–Jordan elimination. Returns the volume. */
static inline double barycentric_gradients(double gradient[DIM + 1][DIM], const double *x)
{
    double m[DIM][2 * DIM], volume = 1; /* the Jacobian, beside the identity */
    for (int r = 0; r < DIM; r++)
        for (int c = 0; c < DIM; c++) {
            m[r][c] = x[(c + 1) * DIM + r] - x[r];
            m[r][DIM + c] = r == c;
        }
    for (int p = 0; p < DIM; p++) {
        for (int r = p + 1; r < DIM; r++)
            if (fabs(m[r][p]) > fabs(m[p][p]))
                for (int c = 0; c < 2 * DIM; c++) {
                    const double kept = m[p][c];
                    m[p][c] = m[r][c];
                    m[r][c] = kept;
                }
        const double pivot = m[p][p];
        volume *= fabs(pivot) / (p + 1);
        for (int c = 0; c < 2 * DIM; c++)
            m[p][c] /= pivot;
        for (int r = 0; r < DIM; r++) {
            const double factor = r == p ? 0 : m[r][p];
            for (int c = 0; c < 2 * DIM; c++)
                m[r][c] -= factor * m[p][c];
        }
    }
    for (int c = 0; c < DIM; c++) {
        gradient[0][c] = 0;
        for (int r = 0; r < DIM; r++) {
            gradient[r + 1][c] = m[r][DIM + c];
            gradient[0][c] -= m[r][DIM + c];
        }
    }
    return volume;
}

static inline double inner(const double *a, const double *b)
{
    double sum = 0;
    for (int c = 0; c < DIM; c++)
        sum += a[c] * b[c];
    return sum;
}

/* sums holds (W, F) for each pair i ≠ j, ordered by i and then by j. An angle whose cosine is below
 * `square` is a right angle: its edge gets an exact zero, and not rounding of either sign. But the long
 * edge of a thin cell stays: ω |edge|² / volume is its share of the transport along the cell. */
static void eafe_cell(double *sums, const double *x, const double *diffusion, const double *velocity,
                      const double *square)
{
    double gradient[DIM + 1][DIM], norm[DIM + 1];
    const double volume = barycentric_gradients(gradient, x);
    for (int i = 0; i <= DIM; i++)
        norm[i] = sqrt(inner(gradient[i], gradient[i]));

    for (int i = 0; i <= DIM; i++)
        for (int j = i + 1; j <= DIM; j++) {
            const double product = inner(gradient[i], gradient[j]);
            double edge[DIM];
            for (int c = 0; c < DIM; c++)
                edge[c] = x[j * DIM + c] - x[i * DIM + c];
            const int is_right = fabs(product) <= *square * norm[i] * norm[j] && fabs(product) * inner(edge, edge) < 1e-4;
            const double omega = is_right ? 0 : -volume * product, along = inner(velocity, edge);
            double *forward = sums + 2 * (i * DIM + j - 1), *backward = sums + 2 * (j * DIM + i);
            forward[0] += omega * *diffusion;
            backward[0] += omega * *diffusion;
            forward[1] += omega * along;
            backward[1] -= omega * along;
        }
}
