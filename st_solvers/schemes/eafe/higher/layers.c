/* The rows of  A = M_t ⊗ A_x + A_t ⊗ M_x  for one spatial node at every time, in CSR form.
 *
 * Row i of a layer holds at its Radau point i, with A_x of that time, and reaches the layer's nodes j = 0 … r.
 * The initial level's row has a 0 on the diagonal alone.
 */

enum { DEGREE, LAYERS, MOVES, ENTRIES, FIRST_ROW };  /* `shape`; unless A_x moves, one time stands for all */
enum { ENTRY, NODE, COLUMN, STRIDE, PER_LINK };      /* `links`: a spatial entry, j, and its column, layer by layer */
enum { OWN, FIRST, LAST };                           /* `node`: its number, and its links */

static void eafe_layers(const PetscInt *node, const PetscInt *shape, Values rates, Values weights, Values steps,
                        Indices links, Values mass, Values spatial, Indices rows, Indices row_starts,
                        NewIndices indices, NewValues values)
{
    const PetscInt r = shape[DEGREE], *row = rows + (size_t)node[OWN] * (r * shape[LAYERS] + 1);
    indices[row_starts[*row]] = shape[FIRST_ROW] + *row;
    values[row_starts[*row]] = 0;
    for (PetscInt layer = 0; layer < shape[LAYERS]; layer++)
        for (PetscInt i = 0; i < r; i++) {
            const double *now = spatial + (size_t)shape[MOVES] * (layer * r + i) * shape[ENTRIES];
            PetscInt place = row_starts[*++row];
            for (PetscInt l = node[FIRST]; l < node[LAST]; l++, place++) {
                const PetscInt *link = links + (size_t)l * PER_LINK, ij = i * (r + 1) + link[NODE];
                indices[place] = link[COLUMN] + layer * link[STRIDE];
                values[place] = rates[ij] * mass[link[ENTRY]] + steps[layer] * weights[ij] * now[link[ENTRY]];
            }
        }
}
