/* EAFE's matrix of degree DEGREE on one simplex: Galerkin's, and a correction of the modes of the top degree.
 *
 * It follows the tables of tables.py, geometry.c, moment.c and projection.c.
 */

#define PER_POINT (DIM * DIM + DIM) /* K by rows and then β, times the point's share of the cell */
#define STEEPEST 1e4                /* the cap on z */
#define TRUSTED 20                  /* fitting is stable while z · distortion is below this; at twice this it has ended */

typedef double Local[NODES][NODES];

/* The cell with its mean K = k A and β. */
typedef struct {
    double gradient[DIM + 1][DIM], volume, k, velocity[DIM], drift[DIM]; /* drift = A⁻¹β */
    Matrix shape, inverse;
} Cell;

/* ∫ (K∇φ_j − βφ_j)·∇φ_i, with the true K and β. */
static inline void add_galerkin(Local a, const Cell *cell, const double *coefficients)
{
    for (int q = 0; q < POINTS; q++) {
        const double *diffusion = coefficients + q * PER_POINT, *velocity = diffusion + DIM * DIM;
        for (int e = 0; e < DIM; e++) {
            double conducted[DIM], flux[NODES]; /* K∇ξ_e, and each φ_j's flux along ∇ξ_e */
            for (int r = 0; r < DIM; r++)
                conducted[r] = inner(diffusion + r * DIM, cell->gradient[e + 1]);
            const double carried = inner(velocity, cell->gradient[e + 1]);
            for (int j = 0; j < NODES; j++)
                flux[j] = -carried * VALUE[q][j];
            for (int c = 0; c < DIM; c++) {
                const double metric = inner(conducted, cell->gradient[c + 1]);
                for (int j = 0; j < NODES; j++)
                    flux[j] += metric * SLOPE[c][q][j];
            }
            for (int i = 0; i < NODES; i++)
                for (int j = 0; j < NODES; j++)
                    a[i][j] += cell->volume * SLOPE[e][q][i] * flux[j];
        }
    }
}

/* The corners in the order of q·x, and w_m = k q·(x_m − x_0) in that order. */
static inline void sort_corners(int order[DIM + 1], double w[DIM + 1], const Cell *cell, const double *x)
{
    for (int m = 0; m <= DIM; m++) {
        double height = 0;
        for (int c = 0; c < DIM; c++)
            height += cell->drift[c] * (x[m * DIM + c] - x[c]);
        int place = m;
        for (; place > 0 && w[place - 1] > height; place--)
            w[place] = w[place - 1], order[place] = order[place - 1];
        w[place] = height, order[place] = m;
    }
    for (int m = DIM; m >= 0; m--)
        w[m] -= w[0];
}

/* The paper's correction, ∫ (zφ_j − Π(zφ_j))·F⁻¹KF⁻ᵀ∇φ_i on the sorted simplex, times `share`. */
static inline void add_fitted(Local a, Cell *cell, const int order[DIM + 1], const double w[DIM + 1], double share)
{
    double z[DIM + 1], lost[TOPS][FIELD], tested[TOPS][NODES] = {{0}};
    for (int m = 0; m <= DIM; m++)
        z[m] = w[m] / fmax(cell->k, w[DIM] / STEEPEST);
    projection_losses(lost, w + 1, z);

    for (int e = 0; e < DIM; e++) {
        double conducted[DIM], metric[DIM];
        apply(conducted, cell->shape, cell->gradient[order[e + 1]]);
        for (int c = 0; c < DIM; c++)
            metric[c] = inner(conducted, cell->gradient[order[c + 1]]);
        for (int t = 0; t < TOPS; t++)
            for (int m = 0; m < NODES; m++) {
                double along = 0;
                for (int c = 0; c < DIM; c++)
                    along += metric[c] * lost[t][c * NODES + m];
                for (int i = 0; i < NODES; i++)
                    tested[t][i] += along * MOMENT_OF_SLOPE[e][m][i];
            }
    }

    int node[NODES]; /* the cell's number for each node of the sorted simplex */
    for (int i = 0; i < NODES; i++) {
        int code = 0;
        for (int m = 0; m <= DIM; m++)
            code += LATTICE[i][m] * STRIDE[order[m]];
        node[i] = NODE_AT[code];
    }
    for (int i = 0; i < NODES; i++)
        for (int j = 0; j < NODES; j++) {
            double sum = 0;
            for (int t = 0; t < TOPS; t++)
                sum += tested[t][i] * TOP[t][j];
            a[node[i]][node[j]] += share * cell->volume * sum;
        }
}

/* i_r(1/s) / i_(r−1)(1/s), of the modified spherical Bessel functions. At r = 1 it is coth(1/s) − s. */
static inline double upwinding(double s)
{
    double ratio = s < 0.05;
    if (s < 0.05)
        for (int n = 0; n < DEGREE; n++)
            ratio = 1 / ratio - (2 * n + 1) * s;
    else
        for (int n = DEGREE + 40; n >= DEGREE; n--)
            ratio = 1 / ((2 * n + 1) * s + ratio);
    return ratio;
}

/* The repair: a diffusion of the top modes alone, three quarters of it along the flow. It is symmetric and
 * not negative on any cell, and of the size that makes the vertices exact in one dimension. */
static inline void add_damping(Local a, const Cell *cell, double share)
{
    double along[DIM + 1], rate = 0, direction[DIM];
    for (int m = 0; m <= DIM; m++)
        rate += fabs(along[m] = inner(cell->velocity, cell->gradient[m])) / 2;
    for (int c = 0; c < DIM; c++)
        direction[c] = cell->velocity[c] / rate;
    const double size = upwinding(2 * cell->k / inner(cell->drift, direction)) * rate / (4 * DEGREE - 2);
    for (int c = 0; c < DIM; c++)
        for (int e = 0; e < DIM; e++) {
            const double regular = 2 * ((c == e) - 1.0 / (DIM + 1)); /* ∇λ_c·∇λ_e, if all edges were 1 long */
            const double metric = 0.75 * (along[c + 1] / rate) * (along[e + 1] / rate) + 0.25 * regular;
            for (int i = 0; i < NODES; i++)
                for (int j = 0; j < NODES; j++)
                    a[i][j] += share * cell->volume * size * metric * TOP_SLOPES[c][e][i][j];
        }
}

/* How far the cell is from regular, as K measures lengths: 1 if it is, and 1.15 for half a square. */
static inline double distortion(Cell *cell, const double *x)
{
    double slopes = 0, edges = 0, product[DIM], edge[DIM];
    for (int m = 0; m <= DIM; m++) {
        apply(product, cell->shape, cell->gradient[m]);
        slopes += inner(product, cell->gradient[m]);
        for (int n = 0; n < m; n++) {
            for (int c = 0; c < DIM; c++)
                edge[c] = x[m * DIM + c] - x[n * DIM + c];
            apply(product, cell->inverse, edge);
            edges += inner(product, edge);
        }
    }
    return sqrt(slopes * edges / (DIM + 1)) / DIM;
}

/* `risk` rises to 1 as fitting ceases to be trusted. The damping's share is that, kept within `shares`. */
static void eafe_element(double *matrix, double *risk, const double *x, const double *coefficients,
                         const double *shares)
{
    Cell cell;
    double means[PER_POINT] = {0}, w[DIM + 1], (*a)[NODES] = (double (*)[NODES])matrix;
    for (int q = 0; q < POINTS; q++)
        for (int c = 0; c < PER_POINT; c++)
            means[c] += coefficients[q * PER_POINT + c];
    cell.volume = barycentric_gradients(cell.gradient, x);
    cell.k = anisotropy(cell.shape, cell.inverse, means);
    memcpy(cell.velocity, means + DIM * DIM, sizeof cell.velocity);
    apply(cell.drift, cell.inverse, cell.velocity);
    add_galerkin(a, &cell, coefficients);

    int order[DIM + 1];
    sort_corners(order, w, &cell, x);
    if (w[DIM] <= fmax(1e-16 * cell.k, 1e-280))
        return;
    const double steepness = w[DIM] * distortion(&cell, x) / TRUSTED;
    const double own = steepness >= 2 * cell.k ? 1 : fmax(steepness / cell.k - 1, 0);
    const double share = fmin(fmax(own, shares[0]), shares[1]);
    *risk = fmax(*risk, own);
    if (share < 1)
        add_fitted(a, &cell, order, w, 1 - share);
    if (share > 0)
        add_damping(a, &cell, share);
}
