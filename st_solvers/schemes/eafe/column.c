/* The rows of  A = M_t ⊗ (A_x + sink) + A_t ⊗ M_x  for one spatial vertex at every level, in CSR form.
 *
 * M_t gives each layer's whole weight to its top level, so the initial level has no spatial part. A steady
 * problem has one level, which is no initial one.
 */

enum { BELOW, SAME, ABOVE, STEP, PER_LEVEL };              /* `time`: a row of A_t, and M_t's diagonal */
enum { LEVELS, EDGE_LAYERS, SINK_LAYERS, REACH, INITIAL }; /* `shape`; one layer stands for all that are alike */
enum { VERTEX, GLOBAL, FIRST, LAST, START };               /* `column`: its numbers, its edges, its first entry */

static void eafe_column(const PetscInt *column, const double *capacity, const PetscInt *shape, Values time,
                        Indices neighbour, Values edges, Values sink,
                        NewIndices row_ends, NewIndices indices, NewValues values)
{
    const PetscInt levels = shape[LEVELS];
    PetscInt entry = column[START], middle = column[FIRST];
    while (middle < column[LAST] && neighbour[middle] < column[GLOBAL])
        middle++;

    for (PetscInt k = 0; k < levels; k++) {
        const double *t = time + PER_LEVEL * k;
        const PetscInt lowest = k > 0 ? -1 : 0, highest = k + 1 < levels ? shape[REACH] : 0;
        const PetscInt before = k >= shape[INITIAL] ? middle - column[FIRST] : 0, own = highest - lowest + 1;

        const PetscInt diagonal = entry + before - lowest;
        for (PetscInt shift = lowest; shift <= highest; shift++) {
            indices[diagonal + shift] = column[GLOBAL] * levels + k + shift;
            values[diagonal + shift] = *capacity * t[SAME + shift];
        }
        if (k >= shape[INITIAL]) {
            double leaving = sink[(size_t)column[VERTEX] * shape[SINK_LAYERS] + (shape[SINK_LAYERS] > 1 ? k - 1 : 0)];
            for (PetscInt e = column[FIRST]; e < column[LAST]; e++) {
                const double *edge = edges + 2 * ((size_t)e * shape[EDGE_LAYERS] + (shape[EDGE_LAYERS] > 1 ? k - 1 : 0));
                const PetscInt place = entry + (e < middle ? 0 : own);
                leaving += edge[0];
                indices[place] = neighbour[e] * levels + k;
                values[place] = -t[STEP] * edge[1];
                entry++;
            }
            values[diagonal] += t[STEP] * leaving;
        }
        entry += own;
        row_ends[column[VERTEX] * levels + k] = entry;
    }
}
