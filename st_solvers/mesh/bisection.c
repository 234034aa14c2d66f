/* PETSc's skeleton-based refinement, with a table in place of a search.
 *
 * PETSc keeps the way in which each point is split in a label, and asks it for every point that it makes. A label
 * searches its values one by one, and tetrahedra are split in hundreds of ways: that is nine tenths of the time. So
 * while the transform is asked about a point, it holds an empty label whose default value is the answer.
 */

#include <petsc/private/dmplextransformimpl.h>

static struct _n_DMPlexTransformOps plain;
static DMLabel answer;
static PetscInt *ways;

#define ANSWERED(tr, point, call) \
    DMLabel whole = tr->trType; \
    PetscCall(DMLabelSetDefaultValue(answer, point < 0 ? -1 : ways[point])); \
    tr->trType = point < 0 ? whole : answer; \
    const PetscErrorCode code = call; \
    tr->trType = whole; \
    return code

static PetscErrorCode cell_transform(DMPlexTransform tr, DMPolytopeType source, PetscInt p, PetscInt *way, PetscInt *count,
                                     DMPolytopeType *target[], PetscInt *size[], PetscInt *cone[], PetscInt *turn[])
{
    ANSWERED(tr, p, plain.celltransform(tr, source, p, way, count, target, size, cone, turn));
}

static PetscErrorCode orientation(DMPlexTransform tr, DMPolytopeType source, PetscInt p, PetscInt source_turn,
                                  DMPolytopeType target, PetscInt replica, PetscInt turn, PetscInt *new_replica,
                                  PetscInt *new_turn)
{
    ANSWERED(tr, p, plain.getsubcellorientation(tr, source, p, source_turn, target, replica, turn, new_replica, new_turn));
}

static PetscErrorCode set_up(DMPlexTransform tr)
{
    PetscInt end, count, size;
    const PetscInt *values, *points;
    IS all, stratum;
    PetscCall(plain.setup(tr));
    PetscCall(DMPlexGetChart(tr->dm, NULL, &end));
    PetscCall(PetscMalloc1(end, &ways));
    PetscCall(DMLabelGetNonEmptyStratumValuesIS(tr->trType, &all));
    PetscCall(ISGetLocalSize(all, &count));
    PetscCall(ISGetIndices(all, &values));
    for (PetscInt v = 0; v < count; v++) {
        PetscCall(DMLabelGetStratumIS(tr->trType, values[v], &stratum));
        PetscCall(ISGetLocalSize(stratum, &size));
        PetscCall(ISGetIndices(stratum, &points));
        for (PetscInt i = 0; i < size; i++)
            ways[points[i]] = values[v];
        PetscCall(ISRestoreIndices(stratum, &points));
        PetscCall(ISDestroy(&stratum));
    }
    PetscCall(ISRestoreIndices(all, &values));
    PetscCall(ISDestroy(&all));
    tr->ops->celltransform = cell_transform;
    tr->ops->getsubcellorientation = orientation;
    return PETSC_SUCCESS;
}

/* Call this before the transform is set up. It serves one transform at a time. */
PetscErrorCode hasten(DMPlexTransform tr)
{
    plain = *tr->ops;
    tr->ops->setup = set_up;
    return DMLabelCreate(PETSC_COMM_SELF, "answer", &answer);
}

/* And this when it has been applied. */
PetscErrorCode release(DMPlexTransform tr)
{
    *tr->ops = plain;
    PetscCall(PetscFree(ways));
    return DMLabelDestroy(&answer);
}
