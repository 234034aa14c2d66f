/* The rows of  A = M_t ⊗ A_x + A_t ⊗ M_x  for one layer, in CSR form: node by node, and at each by stage.
 *
 * A layer's r stages are its Radau points, of which the last is its top. There M_t is diagonal, and each stage has
 * the A_x of its own time. A_t reaches the top of the layer below; and, with diffusion in time, the layer above.
 */

enum { DEGREE, NODES, PARTS, MOVES };        /* `shape`; unless A_x moves, one time stands for all */
enum { INDEX, START, HAS_BELOW, HAS_ABOVE }; /* `layer`: its place among this rank's, its first entry, its reach */

/* M_x and A_x share the pattern `starts`. An entry's column is in the part `part` of the spatial mesh, at `place`
 * from where `firsts` says that the part's unknowns of a layer begin. `firsts` opens with the layer below the first. */
static void eafe_layer(const PetscInt *layer, const PetscInt *shape, Values rates, Values weights, Indices starts,
                       Indices part, Indices place, Indices firsts, Values mass, Values spatial,
                       NewIndices row_ends, NewIndices indices, NewValues values)
{
    const PetscInt r = shape[DEGREE], nodes = shape[NODES], k = layer[INDEX];
    const Indices below = firsts + k * shape[PARTS], same = below + shape[PARTS], above = same + shape[PARTS];
    PetscInt entry = layer[START];
    row_ends += k * nodes * r;

    for (PetscInt n = 0; n < nodes; n++)
        for (PetscInt i = 0; i < r; i++) {
            const double *rate = rates + (size_t)(k * r + i) * (r + 2), weight = weights[k * r + i];
            const double *now = spatial + (size_t)shape[MOVES] * (k * r + i) * starts[nodes];
            for (PetscInt e = starts[n]; layer[HAS_BELOW] && e < starts[n + 1]; e++)
                if (mass[e] != 0) {
                    indices[entry] = below[part[e]] + place[e] + r - 1;
                    values[entry++] = rate[0] * mass[e];
                }
            for (PetscInt e = starts[n]; e < starts[n + 1]; e++)
                for (PetscInt j = 0; j < r; j++) {
                    indices[entry] = same[part[e]] + place[e] + j;
                    values[entry++] = rate[1 + j] * mass[e] + (i == j ? weight * now[e] : 0);
                }
            for (PetscInt e = starts[n]; layer[HAS_ABOVE] && e < starts[n + 1]; e++)
                if (mass[e] != 0) {
                    indices[entry] = above[part[e]] + place[e];
                    values[entry++] = rate[1 + r] * mass[e];
                }
            *row_ends++ = entry;
        }
}
