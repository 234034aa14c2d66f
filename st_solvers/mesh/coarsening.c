/* Coarsening of a mesh of simplices in DIM dimensions: each vertex that is not kept collapses into a neighbour.
 *
 * The cells around a vertex are a linked list of corners, where corner k is number k % CORNERS of cell k / CORNERS.
 */
#include <math.h>

#define CORNERS (DIM + 1)

/* A new cell may be so much worse than the worst old one around its vertex, or than a fair one. */
#define WORSE 0.25
#define FAIR (DIM == 3 ? 0.3 : 0.5)

typedef struct {
    long *cells, *first, *next;
    const double *points;
    const long *starts, *patches; /* For each vertex, the sorted flat parts of boundaries and interfaces that it is on. */
} Mesh;

/* A cell's signed volume over that of a cube with its mean edge, with the vertex `from` moved to `to`. */
static double quality(const Mesh *mesh, long cell, long from, long to)
{
    const double *x[CORNERS];
    for (int i = 0; i < CORNERS; i++) {
        const long vertex = mesh->cells[cell * CORNERS + i];
        x[i] = mesh->points + DIM * (vertex == from ? to : vertex);
    }
    double e[3][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, squares = 0;
    for (int i = 1; i < CORNERS; i++)
        for (int c = 0; c < DIM; c++) {
            e[i - 1][c] = x[i][c] - x[0][c];
            for (int j = 0; j < i; j++)
                squares += (x[i][c] - x[j][c]) * (x[i][c] - x[j][c]);
        }
    const double volume = e[0][0] * (e[1][1] * e[2][2] - e[1][2] * e[2][1]) -
                          e[0][1] * (e[1][0] * e[2][2] - e[1][2] * e[2][0]) +
                          e[0][2] * (e[1][0] * e[2][1] - e[1][1] * e[2][0]);
    const double edge = sqrt(squares / (DIM * CORNERS / 2));
    return volume / (DIM == 1 ? edge : DIM == 2 ? edge * edge : edge * edge * edge);
}

static int has(const Mesh *mesh, long cell, long vertex)
{
    for (int i = 0; i < CORNERS; i++)
        if (mesh->cells[cell * CORNERS + i] == vertex)
            return 1;
    return 0;
}

/* Whether `to` lies on every patch that `from` does, so that no boundary and no interface moves. */
static int may_slide(const Mesh *mesh, long from, long to)
{
    long theirs = mesh->starts[to];
    for (long ours = mesh->starts[from]; ours < mesh->starts[from + 1]; ours++) {
        while (theirs < mesh->starts[to + 1] && mesh->patches[theirs] < mesh->patches[ours])
            theirs++;
        if (theirs == mesh->starts[to + 1] || mesh->patches[theirs] != mesh->patches[ours])
            return 0;
    }
    return 1;
}

/* The worst of the cells that are left around `from` when it has moved to `to`. A dead cell has the corners −1. */
static double worst(const Mesh *mesh, long from, long to)
{
    double least = 2;
    for (long k = mesh->first[from]; k >= 0 && least > 0; k = mesh->next[k])
        if (mesh->cells[k] >= 0 && (from == to || !has(mesh, k / CORNERS, to)))
            least = fmin(least, quality(mesh, k / CORNERS, from, to));
    return least < 2 ? least : 0;
}

static void collapse(Mesh *mesh, long from, long to)
{
    for (long k = mesh->first[from], next; k >= 0; k = next) {
        next = mesh->next[k];
        if (mesh->cells[k] >= 0 && has(mesh, k / CORNERS, to))
            for (int i = 0; i < CORNERS; i++)
                mesh->cells[k / CORNERS * CORNERS + i] = -1;
        if (mesh->cells[k] >= 0) {
            mesh->cells[k] = to;
            mesh->next[k] = mesh->first[to];
            mesh->first[to] = k;
        }
    }
}

/* The cells must be positively oriented. `order` lists the vertices by their claim to be kept, and `target` gets the
 * vertex that each has collapsed into, or itself. */
void coarsen(long vertices, long count, long *cells, const double *points, const long *starts, const long *patches,
             const long *order, long *target, long *work)
{
    Mesh mesh = {cells, work, work + 2 * vertices, points, starts, patches};
    long *is_spare = work + vertices;
    for (long v = 0; v < vertices; v++)
        mesh.first[v] = -1, is_spare[v] = 0, target[v] = v;
    for (long k = 0; k < count * CORNERS; k++) {
        mesh.next[k] = mesh.first[cells[k]];
        mesh.first[cells[k]] = k;
    }

    /* Keep a maximal set of vertices of which no two are neighbours. */
    for (long i = 0; i < vertices; i++)
        for (long v = order[i], k = is_spare[v] ? -1 : mesh.first[v]; k >= 0; k = mesh.next[k])
            for (long *w = cells + k / CORNERS * CORNERS, j = 0; j < CORNERS; j++)
                is_spare[w[j]] |= w[j] != v;

    for (int pass = 0; pass < 3; pass++)
        for (long v = 0; v < vertices; v++) {
            if (!is_spare[v] || target[v] != v)
                continue;
            double best = WORSE * fmin(worst(&mesh, v, v), FAIR);
            for (long k = mesh.first[v]; k >= 0; k = mesh.next[k])
                for (long *w = cells + k / CORNERS * CORNERS, j = 0; j < CORNERS && cells[k] >= 0; j++)
                    if (w[j] != v && w[j] != target[v] && may_slide(&mesh, v, w[j])) {
                        const double found = worst(&mesh, v, w[j]);
                        if (found > best)
                            best = found, target[v] = w[j];
                    }
            if (target[v] != v)
                collapse(&mesh, v, target[v]);
        }
}
