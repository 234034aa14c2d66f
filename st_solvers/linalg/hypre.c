/* Copy an AIJ matrix to hypre's ParCSR format. Both keep a rank's own columns and the others' as two CSR blocks. */

#include <petscksp.h>

#if !PetscDefined(HAVE_HYPRE) || PetscDefined(HAVE_HYPRE_DEVICE)
#error "PETSc has no hypre, or one that runs on a GPU"
#endif
#include <petscmathypre.h>

/* Copy one block. In the `square` block of a rank's own columns, hypre wants each row's diagonal entry first. */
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

/* Return the number of nonzeros in a block, which may be NULL. */
static PetscInt entries(Mat block)
{
    MatInfo info = {0};
    return block && !MatGetInfo(block, MAT_LOCAL, &info) ? (PetscInt)info.nz_used : 0;
}

/* Find out whether every row of a square block has a diagonal entry. */
static PetscErrorCode find_diagonal(Mat block, int *has_diagonal)
{
    const PetscInt *starts, *columns;
    PetscInt rows, found = 0;
    PetscBool done;
    PetscCall(MatGetRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done));
    for (PetscInt row = 0; row < rows; row++)
        for (PetscInt e = starts[row]; e < starts[row + 1]; e++)
            found += columns[e] == row;
    *has_diagonal = found == rows;
    return MatRestoreRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done);
}

/* Make the matrix the KSP's operator, with a copy in hypre's format for the preconditioner. This is collective.
 * If a row lacks its diagonal entry, PETSc makes the copy. */
PetscErrorCode set_operators(KSP ksp, Mat matrix)
{
    Mat own = matrix, off_diagonal = NULL, copy;
    const PetscInt *column_map = NULL;
    PetscInt size, first, last, count = 0;
    PetscBool is_parallel;
    PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATMPIAIJ, &is_parallel));
    if (is_parallel) {
        PetscCall(MatMPIAIJGetSeqAIJ(matrix, &own, &off_diagonal, &column_map));
        PetscCall(MatGetSize(off_diagonal, NULL, &count));
    }
    /* With 64-bit indices, hypre may still count a rank's own entries in 32 bits. */
    const PetscInt most = PetscMax(entries(own), entries(off_diagonal));
    PetscCheck((PetscInt)(HYPRE_Int)most == most, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ,
               "this rank has %" PetscInt_FMT " matrix entries, more than hypre can count: use more ranks", most);
    int has_diagonal;
    PetscCall(find_diagonal(own, &has_diagonal));
    MPI_Comm comm = PetscObjectComm((PetscObject)matrix);
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &has_diagonal, 1, MPI_INT, MPI_LAND, comm));
    if (!has_diagonal)
        return KSPSetOperators(ksp, matrix, matrix);
    PetscCall(MatGetSize(matrix, &size, NULL));
    PetscCall(MatGetOwnershipRange(matrix, &first, &last));

    HYPRE_BigInt range[2] = {first, last};
    hypre_ParCSRMatrix *csr = hypre_ParCSRMatrixCreate(comm, size, size, range, range,
                                                       count, entries(own), entries(off_diagonal));
    PetscCheck(!hypre_ParCSRMatrixInitialize(csr), PETSC_COMM_SELF, PETSC_ERR_MEM, "no room for hypre's matrix");
    PetscCall(copy_block(own, hypre_ParCSRMatrixDiag(csr), PETSC_TRUE));
    if (off_diagonal) {
        PetscCall(copy_block(off_diagonal, hypre_ParCSRMatrixOffd(csr), PETSC_FALSE));
        hypre_CSRMatrixSetRownnz(hypre_ParCSRMatrixOffd(csr));
    }
    for (PetscInt column = 0; column < count; column++)
        hypre_ParCSRMatrixColMapOffd(csr)[column] = column_map[column];

    PetscCall(MatCreateFromParCSR(csr, MATHYPRE, PETSC_OWN_POINTER, &copy));
    PetscCall(KSPSetOperators(ksp, matrix, copy));
    return MatDestroy(&copy);
}
