/* What the weighted projection Π onto the Nédélec space loses of w ξᵃ, for each monomial of the top degree.
 *
 * A vector polynomial is an array [axis · NODES + monomial]. The tables are those of nedelec.py.
 */

#define FIELD (DIM * NODES)

/* The rows of Π's conditions, on vector polynomials. The weight is exp(−z_m) at corner m. */
static inline void conditions(double rows[NEDELEC][FIELD], const double z[DIM + 1])
{
    double moments[MOMENTS];
    for (int m = 0; m < MOMENTS; m++) {
        const int *corners = MOMENT_CORNERS[m];
        double zeta[DIM];
        for (int l = 0; l < MOMENT_DIMENSION[m]; l++)
            zeta[l] = z[corners[l + 1]] - z[corners[0]];
        moments[m] = moment(MOMENT_DIMENSION[m], zeta, MOMENT_POWERS[m]);
    }
    memset(rows, 0, sizeof(double) * NEDELEC * FIELD);
    for (int t = 0; t < TERMS; t++) /* row, column, moment, factor */
        rows[TERM[t][0]][TERM[t][1]] += TERM[t][3] * moments[TERM[t][2]];
}

/* LU with partial pivoting, on rows of equal size. The last TOPS columns become the solutions. */
static inline void solve(double system[NEDELEC][NEDELEC + TOPS])
{
    for (int r = 0; r < NEDELEC; r++) {
        double largest = 0;
        for (int c = 0; c < NEDELEC; c++)
            largest = fmax(largest, fabs(system[r][c]));
        for (int c = 0; c < NEDELEC + TOPS; c++)
            system[r][c] /= largest;
    }
    for (int p = 0; p < NEDELEC; p++) {
        int best = p;
        for (int r = p + 1; r < NEDELEC; r++)
            if (fabs(system[r][p]) > fabs(system[best][p]))
                best = r;
        const double pivot = system[best][p];
        for (int c = p; c < NEDELEC + TOPS; c++) {
            const double entry = system[best][c];
            system[best][c] = system[p][c], system[p][c] = entry / pivot;
        }
        for (int r = p + 1; r < NEDELEC; r++) {
            const double factor = system[r][p];
            for (int c = p + 1; factor != 0 && c < NEDELEC + TOPS; c++)
                system[r][c] -= factor * system[p][c];
        }
    }
    for (int p = NEDELEC - 1; p > 0; p--)
        for (int r = 0; r < p; r++)
            for (int c = NEDELEC; c < NEDELEC + TOPS; c++)
                system[r][c] -= system[r][p] * system[p][c];
}

/* lost[a] = w ξᵃ − Π(w ξᵃ). z increases from z[0] = 0. */
static inline void projection_losses(double lost[TOPS][FIELD], const double w[DIM], const double z[DIM + 1])
{
    double rows[NEDELEC][FIELD], system[NEDELEC][NEDELEC + TOPS];
    conditions(rows, z);
    memset(lost, 0, sizeof(double) * TOPS * FIELD);
    for (int a = 0; a < TOPS; a++)
        for (int c = 0; c < DIM; c++)
            lost[a][c * NODES + NODES - TOPS + a] = w[c];

    for (int r = 0; r < NEDELEC; r++) {
        for (int n = 0; n < NEDELEC; n++) /* a basis field is one monomial, or the difference of two */
            system[r][n] = rows[r][BASIS[n][0]] - (BASIS[n][1] < 0 ? 0 : rows[r][BASIS[n][1]]);
        for (int a = 0; a < TOPS; a++) {
            system[r][NEDELEC + a] = 0;
            for (int c = 0; c < DIM; c++)
                system[r][NEDELEC + a] += w[c] * rows[r][c * NODES + NODES - TOPS + a];
        }
    }
    solve(system);
    for (int a = 0; a < TOPS; a++)
        for (int n = 0; n < NEDELEC; n++) {
            lost[a][BASIS[n][0]] -= system[n][NEDELEC + a];
            if (BASIS[n][1] >= 0)
                lost[a][BASIS[n][1]] += system[n][NEDELEC + a];
        }
}
