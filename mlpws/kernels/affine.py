"""Small matrix products for many particles, where a call to BLAS would cost more than the arithmetic."""

from numba import njit

from mlpws.arrays import Floats


@njit(nogil=True, cache=True, fastmath={"contract"})
def affine(matrices: Floats, vectors: Floats, offsets: Floats) -> Floats:
    """offsets + matrix @ vector, with one matrix a trial and `[trial, particle, feature]` arrays."""
    result = offsets.copy()
    for trial in range(len(vectors)):
        for row in range(matrices.shape[1]):
            for column in range(matrices.shape[2]):
                # Companion and diagonal matrices are mostly zero.
                weight = matrices[trial, row, column]
                if weight != 0:
                    for particle in range(vectors.shape[1]):
                        result[trial, particle, row] += weight * vectors[trial, particle, column]
    return result
