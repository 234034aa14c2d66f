/* One simplex's share of W and F on its edges. It follows geometry.c.
 *
 * With K = k A and ω = −∫ ∇λ_i·A∇λ_j, the edge from corner i to corner j gets W += ω k and
 * F += ω A⁻¹β·(x_j − x_i). K and β are the cell's means.
 */

/* sums holds (W, F) for each pair i ≠ j, ordered by i and then by j. An angle whose cosine is below
 * `square` is a right angle: its edge gets an exact zero, and not rounding of either sign. But the long
 * edge of a thin cell stays: ω |edge|² / volume is its share of the transport along the cell. */
static void eafe_cell(double *sums, const double *x, const double *diffusion, const double *velocity,
                      const double *square)
{
    double gradient[DIM + 1][DIM], flux[DIM + 1][DIM], drift[DIM], norm[DIM + 1];
    const double volume = barycentric_gradients(gradient, x);
    Matrix shape, inverse;
    const double k = anisotropy(shape, inverse, diffusion);
    apply(drift, inverse, velocity);
    for (int i = 0; i <= DIM; i++) {
        apply(flux[i], shape, gradient[i]);
        norm[i] = sqrt(inner(gradient[i], flux[i]));
    }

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
