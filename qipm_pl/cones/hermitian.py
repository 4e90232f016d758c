"""The cone of complex Hermitian positive semidefinite matrices.

A matrix of order n is stored in n^2 reals: its real part as `Semidefinite` stores it, then the imaginary
parts above the diagonal, row by row, times sqrt(2).
"""

import math
from functools import lru_cache

import numpy as np

from qipm_pl.cones.matrix import Matrices, MatrixCone
from qipm_pl.cones.semidefinite import to_matrix, to_vector, triangle
from qipm_pl.core.arrays import Array, Indices


class Hermitian(MatrixCone):
    is_complex = True

    @classmethod
    def of_order(cls, order: int) -> "Hermitian":
        return cls(order**2)

    @property
    def degree(self) -> int:
        return math.isqrt(self.size)

    @property
    def real_size(self) -> int:
        """How many of the packed entries hold the real part."""
        return math.comb(self.degree + 1, 2)

    @property
    def places(self) -> tuple[Indices, Indices, Array]:
        return _places(self.degree)

    @property
    def _imaginary_places(self) -> tuple[Indices, Indices, Array]:
        rows, columns, weights = self.places
        return rows[self.real_size :], columns[self.real_size :], weights[self.real_size :]

    def pack(self, matrix: Matrices) -> Array:
        rows, columns, weights = self._imaginary_places
        return np.concatenate([to_vector(matrix.real), matrix.imag[..., rows, columns] * weights], axis=-1)

    def unpack(self, vector: Array) -> Matrices:
        rows, columns, weights = self._imaginary_places
        matrix = to_matrix(vector[..., : self.real_size]).astype(complex)
        matrix.imag[..., rows, columns] = above = vector[..., self.real_size :] / weights
        matrix.imag[..., columns, rows] = -above
        return matrix


@lru_cache(maxsize=64)
def _places(order: int) -> tuple[Indices, Indices, Array]:
    rows, columns, weights = triangle(order)
    twice = np.append(np.arange(len(rows)), np.flatnonzero(rows < columns))
    return rows[twice], columns[twice], weights[twice]
