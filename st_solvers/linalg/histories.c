/* A sparse matrix in space. Each entry is a history of `length` numbers of the type REAL, or one for all times. */

#include <stddef.h>
#include <string.h>

typedef struct {
    const int *starts, *columns, *diagonal;
    REAL *values;
    long length;
} Matrix;

static inline REAL *entry(const Matrix *matrix, int place)
{
    return matrix->values + place * matrix->length;
}
