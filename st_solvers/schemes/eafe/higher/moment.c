/* Exponentially weighted moments of the unit simplex, for weights of any steepness.
 *
 * ∫ exp(−ζ·y) y^α dy = α! exp[0, −ζ_1, …, −ζ_k], a divided difference that takes each −ζ_l α_l + 1 times.
 */

#define MOST_KNOTS (2 * DEGREE + 1)
#define WIDEST_SERIES 20 /* over a wider span the recurrence cancels little */

/* exp[−x_0, …, −x_n] for increasing x, as a series about −x_n, whose terms are all positive. */
static inline double by_series(const double *x, int n)
{
    double powers[MOST_KNOTS]; /* the complete symmetric polynomials in x_n − x_0 … x_n − x_i, over a factorial */
    double sum = 1;
    for (int i = 0; i < n; i++)
        powers[i] = 1;
    for (int order = 1; n > 0 && x[n] > x[0]; order++) {
        const double shrink = 1.0 / (n + order);
        double term = 0;
        for (int i = 0; i < n; i++)
            powers[i] = term += (x[n] - x[i]) * shrink * powers[i];
        sum += term;
        if (term < 1e-17 * sum)
            break;
    }
    for (int i = 2; i <= n; i++)
        sum /= i;
    return x[n] < 700 ? exp(-x[n]) * sum : 0;
}

/* exp[−x_first, …, −x_last]. `known` keeps what has been found, and is negative elsewhere. */
static double divided_difference(const double *x, int first, int last, double known[MOST_KNOTS][MOST_KNOTS])
{
    double *value = &known[first][last];
    const double span = x[last] - x[first];
    if (*value < 0)
        *value = span <= WIDEST_SERIES ? by_series(x + first, last - first)
                                       : (divided_difference(x, first, last - 1, known) -
                                          divided_difference(x, first + 1, last, known)) / span;
    return *value;
}

/* The moment over k dimensions. ζ is increasing and not negative, and k + |α| < MOST_KNOTS. */
static inline double moment(int k, const double *zeta, const int *alpha)
{
    double x[MOST_KNOTS] = {0}, known[MOST_KNOTS][MOST_KNOTS], factorials = 1;
    int n = 0;
    for (int l = 0; l < k; l++)
        for (int count = 0; count <= alpha[l]; count++) {
            x[++n] = zeta[l];
            factorials *= count ? count : 1;
        }
    for (int first = 0; first <= n; first++)
        for (int last = first; last <= n; last++)
            known[first][last] = -1;
    return factorials * divided_difference(x, 0, n, known);
}
