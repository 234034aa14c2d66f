/* petsc4py does not wrap PCGetInterpolations. So BoomerAMG's matrices go to a PC of type "mg", which it can ask. */

#include <petscpc.h>

PetscErrorCode move_interpolations(PC from, PC to)
{
    PetscInt levels;
    Mat *interpolations;

    PetscFunctionBeginUser;
    PetscCall(PCGetInterpolations(from, &levels, &interpolations));
    PetscCall(PCMGSetLevels(to, levels, NULL));
    for (PetscInt level = 1; level < levels; level++) {
        PetscCall(PCMGSetInterpolation(to, level, interpolations[level - 1]));
        PetscCall(MatDestroy(&interpolations[level - 1]));
    }
    PetscCall(PetscFree(interpolations));
    PetscFunctionReturn(PETSC_SUCCESS);
}
