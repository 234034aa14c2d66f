/* The Bernoulli weights of one edge i → j, whose flux is  leaving · u_i − arriving · u_j.
 *
 * arriving = W B(F/W) and leaving = W B(−F/W), with B(s) = s / (eˢ − 1). Since B(−s) = B(s) + s, that
 * is plain upwinding of F plus a diffusion W B(|F|/W). In this form nothing cancels or overflows,
 * which matters: the kernel is compiled with -ffast-math.
 */

enum { STABLE, STRICT, NONE }; /* the repairs of an edge with W < 0, in the order of REPAIRS */

/* w B(f / w), for w, f ≥ 0. */
static inline double fitted_diffusion(double w, double f)
{
    if (f >= 700 * w) /* B has underflowed, or w = 0 */
        return 0;
    if (f <= 1e-9 * w)
        return w - f / 2;
    return f / expm1(f / w);
}

/* edge holds (W, F), and then (leaving, arriving). */
static void eafe_edge(double *edge, const int *repair)
{
    const double W = edge[0], F = edge[1];
    double diffusion = fitted_diffusion(fabs(W), fabs(F));
    if (W < 0)
        diffusion = *repair == STABLE ? diffusion + 2 * W : *repair == STRICT ? 0 : -diffusion - fabs(F);
    edge[0] = diffusion + fmax(F, 0);
    edge[1] = diffusion + fmax(-F, 0);
}
