/* The rows of  A = M_t ⊗ A_x + A_t ⊗ M_x  for one layer, in CSR form: node by node, and at each by stage.
 *
 * A layer's r stages are its Radau points, of which the last is its top. There M_t is diagonal, and each stage has
 * the A_x of its own time. A_t reaches the top of the layer below; and, with diffusion in time, the layer above.
 */

enum { DEGREE, NODES, PARTS, MOVES, GROWS, FIRST, LAST }; /* `shape`; unless A_x moves or M_x grows, one stands for all */
enum { INDEX, OWN, FOREIGN, HAS_BELOW, HAS_ABOVE }; /* `layer`: its place among this rank's, its first entries, its reach */

/* PETSc keeps two blocks: this rank's own columns, from FIRST up to LAST and counted from FIRST; and all others. */
typedef struct {
    PetscInt *indices, entry;
    double *values;
} Block;

static inline void put(Block *own, Block *foreign, const PetscInt *shape, PetscInt column, double value)
{
    if (shape[FIRST] <= column && column < shape[LAST]) {
        own->indices[own->entry] = column - shape[FIRST];
        own->values[own->entry++] = value;
    } else {
        foreign->indices[foreign->entry] = column;
        foreign->values[foreign->entry++] = value;
    }
}

/* M_x and A_x share the pattern `starts`. An entry's column is in the part `part` of the spatial mesh, at `place`
 * from where `firsts` says that the part's unknowns of a layer begin. `firsts` opens with the layer below the first. */
static void kronecker_layer(const PetscInt *layer, const PetscInt *shape, Values rates, Values weights, Indices starts,
                       Indices part, Indices place, Indices firsts, Values mass, Values spatial,
                       NewIndices own_ends, NewIndices own_indices, NewValues own_values,
                       NewIndices foreign_ends, NewIndices foreign_indices, NewValues foreign_values)
{
    const PetscInt r = shape[DEGREE], nodes = shape[NODES], k = layer[INDEX];
    const Indices below = firsts + k * shape[PARTS], same = below + shape[PARTS], above = same + shape[PARTS];
    Block own = {own_indices, layer[OWN], own_values}, foreign = {foreign_indices, layer[FOREIGN], foreign_values};
    mass += (size_t)shape[GROWS] * k * starts[nodes];

    for (PetscInt n = 0, row = k * nodes * r; n < nodes; n++)
        for (PetscInt i = 0; i < r; i++, row++) {
            const double *rate = rates + (size_t)(k * r + i) * (r + 2), weight = weights[k * r + i];
            const double *now = spatial + (size_t)shape[MOVES] * (k * r + i) * starts[nodes];
            for (PetscInt e = starts[n]; layer[HAS_BELOW] && e < starts[n + 1]; e++)
                if (mass[e] != 0)
                    put(&own, &foreign, shape, below[part[e]] + place[e] + r - 1, rate[0] * mass[e]);
            for (PetscInt e = starts[n]; e < starts[n + 1]; e++)
                for (PetscInt j = 0; j < r; j++)
                    put(&own, &foreign, shape, same[part[e]] + place[e] + j,
                        rate[1 + j] * mass[e] + (i == j ? weight * now[e] : 0));
            for (PetscInt e = starts[n]; layer[HAS_ABOVE] && e < starts[n + 1]; e++)
                if (mass[e] != 0)
                    put(&own, &foreign, shape, above[part[e]] + place[e], rate[1 + r] * mass[e]);
            own_ends[row] = own.entry;
            if (foreign.entry) /* else it is 0 already, and its memory stays untouched */
                foreign_ends[row] = foreign.entry;
        }
}
