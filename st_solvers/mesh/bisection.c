/* PETSc's skeleton-based refinement, with a table in place of a search.
 *
 * PETSc keeps the refinement type of each point, which says how it is split, in a label. It queries the label for
 * every point that it makes. A label searches its values one by one, and tetrahedra have hundreds of types, so the
 * search takes nine tenths of the time. Here the types are copied to an array. While the transform is asked about a
 * point, its label is replaced by an empty one whose default value is that point's type.
 */

#include <petsc/private/dmplextransformimpl.h>

/* PETSc's own methods, the empty label, and the refinement type of each point. */
static struct _n_DMPlexTransformOps original;
static DMLabel one_type;
static PetscInt *types;

#define RETURN_WITH_TYPE(tr, point, call) \
    DMLabel all_types = tr->trType; \
    PetscCall(DMLabelSetDefaultValue(one_type, point < 0 ? -1 : types[point])); \
    tr->trType = point < 0 ? all_types : one_type; \
    const PetscErrorCode code = call; \
    tr->trType = all_types; \
    return code

static PetscErrorCode cell_transform(DMPlexTransform tr, DMPolytopeType source, PetscInt p, PetscInt *type,
                                     PetscInt *count, DMPolytopeType *target[], PetscInt *size[], PetscInt *cone[],
                                     PetscInt *ornt[])
{
    RETURN_WITH_TYPE(tr, p, original.celltransform(tr, source, p, type, count, target, size, cone, ornt));
}

static PetscErrorCode orientation(DMPlexTransform tr, DMPolytopeType source, PetscInt p, PetscInt source_ornt,
                                  DMPolytopeType target, PetscInt replica, PetscInt ornt, PetscInt *new_replica,
                                  PetscInt *new_ornt)
{
    RETURN_WITH_TYPE(tr, p, original.getsubcellorientation(tr, source, p, source_ornt, target, replica, ornt,
                                                           new_replica, new_ornt));
}

static PetscErrorCode set_up(DMPlexTransform tr)
{
    PetscInt end, count, size;
    const PetscInt *values, *points;
    IS all, stratum;
    PetscCall(original.setup(tr));
    PetscCall(DMPlexGetChart(tr->dm, NULL, &end));
    PetscCall(PetscMalloc1(end, &types));
    PetscCall(DMLabelGetNonEmptyStratumValuesIS(tr->trType, &all));
    PetscCall(ISGetLocalSize(all, &count));
    PetscCall(ISGetIndices(all, &values));
    for (PetscInt v = 0; v < count; v++) {
        PetscCall(DMLabelGetStratumIS(tr->trType, values[v], &stratum));
        PetscCall(ISGetLocalSize(stratum, &size));
        PetscCall(ISGetIndices(stratum, &points));
        for (PetscInt i = 0; i < size; i++)
            types[points[i]] = values[v];
        PetscCall(ISRestoreIndices(stratum, &points));
        PetscCall(ISDestroy(&stratum));
    }
    PetscCall(ISRestoreIndices(all, &values));
    PetscCall(ISDestroy(&all));
    tr->ops->celltransform = cell_transform;
    tr->ops->getsubcellorientation = orientation;
    return PETSC_SUCCESS;
}

/* Give the transform the table, before it is set up. Only one transform can have it at a time. */
PetscErrorCode install_table(DMPlexTransform tr)
{
    original = *tr->ops;
    tr->ops->setup = set_up;
    return DMLabelCreate(PETSC_COMM_SELF, "one type", &one_type);
}

/* Restore the transform and free the table, after the transform has been applied. */
PetscErrorCode remove_table(DMPlexTransform tr)
{
    *tr->ops = original;
    PetscCall(PetscFree(types));
    return DMLabelDestroy(&one_type);
}
