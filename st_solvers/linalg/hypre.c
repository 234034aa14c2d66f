/* An AIJ matrix as one of hypre's. Both keep a rank's own columns and the others' as two CSR blocks. */

#include <petscksp.h>

#if PetscDefined(HAVE_HYPRE) && !PetscDefined(HAVE_HYPRE_DEVICE)
#include <petscmathypre.h>

/* In a `square` block hypre has each row's diagonal entry first. */
static PetscErrorCode copy_block(Mat block, hypre_CSRMatrix *copy, PetscBool square)
{
    const PetscInt *starts, *columns;
    const PetscScalar *values;
    PetscInt rows;
    PetscBool done;
    PetscCall(MatGetRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done));
    PetscCall(MatSeqAIJGetArrayRead(block, &values));
    HYPRE_Int *new_starts = hypre_CSRMatrixI(copy), *new_columns = hypre_CSRMatrixJ(copy);
    HYPRE_Complex *new_values = hypre_CSRMatrixData(copy);
    for (PetscInt row = 0; row < rows; row++) {
        PetscInt next = starts[row] + square;
        for (PetscInt e = starts[row]; e < starts[row + 1]; e++) {
            const PetscInt place = square && columns[e] == row ? starts[row] : next++;
            new_columns[place] = columns[e];
            new_values[place] = values[e];
        }
        new_starts[row + 1] = starts[row + 1];
    }
    PetscCall(MatSeqAIJRestoreArrayRead(block, &values));
    return MatRestoreRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done);
}

static PetscInt entries(Mat block)
{
    MatInfo info = {0};
    return block && !MatGetInfo(block, MAT_LOCAL, &info) ? (PetscInt)info.nz_used : 0;
}

static PetscErrorCode find_diagonal(Mat block, int *is_whole)
{
    const PetscInt *starts, *columns;
    PetscInt rows, found = 0;
    PetscBool done;
    PetscCall(MatGetRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done));
    for (PetscInt row = 0; row < rows; row++)
        for (PetscInt e = starts[row]; e < starts[row + 1]; e++)
            found += columns[e] == row;
    *is_whole = found == rows;
    return MatRestoreRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done);
}

/* Give the KSP a copy of its matrix to make the preconditioner of; unless a row lacks its diagonal entry. */
PetscErrorCode set_operators(KSP ksp, Mat matrix)
{
    Mat own = matrix, foreign = NULL, copy;
    const PetscInt *numbers = NULL;
    PetscInt size, first, last, count = 0;
    PetscBool is_shared;
    PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATMPIAIJ, &is_shared));
    if (is_shared) {
        PetscCall(MatMPIAIJGetSeqAIJ(matrix, &own, &foreign, &numbers));
        PetscCall(MatGetSize(foreign, NULL, &count));
    }
    int is_whole;
    PetscCall(find_diagonal(own, &is_whole));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &is_whole, 1, MPI_INT, MPI_LAND, PetscObjectComm((PetscObject)matrix)));
    if (!is_whole)
        return KSPSetOperators(ksp, matrix, matrix);
    PetscCall(MatGetSize(matrix, &size, NULL));
    PetscCall(MatGetOwnershipRange(matrix, &first, &last));

    HYPRE_BigInt range[2] = {first, last};
    hypre_ParCSRMatrix *csr = hypre_ParCSRMatrixCreate(PetscObjectComm((PetscObject)matrix), size, size, range, range,
                                                       count, entries(own), entries(foreign));
    PetscCheck(!hypre_ParCSRMatrixInitialize(csr), PETSC_COMM_SELF, PETSC_ERR_MEM, "no room for hypre's matrix");
    PetscCall(copy_block(own, hypre_ParCSRMatrixDiag(csr), PETSC_TRUE));
    if (foreign) {
        PetscCall(copy_block(foreign, hypre_ParCSRMatrixOffd(csr), PETSC_FALSE));
        hypre_CSRMatrixSetRownnz(hypre_ParCSRMatrixOffd(csr));
    }
    for (PetscInt column = 0; column < count; column++)
        hypre_ParCSRMatrixColMapOffd(csr)[column] = numbers[column];

    PetscCall(MatCreateFromParCSR(csr, MATHYPRE, PETSC_OWN_POINTER, &copy));
    PetscCall(KSPSetOperators(ksp, matrix, copy));
    return MatDestroy(&copy);
}
#endif
