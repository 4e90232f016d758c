"""The cone of positive semidefinite matrices.

A matrix is stored as its upper triangle, row by row, with off-diagonal entries times sqrt(2), so that
the dot product of two vectors is the trace inner product of their matrices.
"""

import math
from functools import lru_cache

import numpy as np

from qipm_pl.cones.matrix import Matrices, MatrixCone
from qipm_pl.core.arrays import Array, Indices


@lru_cache(maxsize=64)
def triangle(order: int) -> tuple[Indices, Indices, Array]:
    """The row, column and weight of each stored entry."""
    rows, columns = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def to_vector(matrix: Array) -> Array:
    """Pack a symmetric matrix, or a stack of them."""
    rows, columns, weights = triangle(matrix.shape[-1])
    return matrix[..., rows, columns] * weights


def to_matrix(vector: Array) -> Array:
    """Unpack what `to_vector` packed."""
    order = math.isqrt(2 * vector.shape[-1])
    rows, columns, weights = triangle(order)
    matrix = np.zeros((*vector.shape[:-1], order, order))
    matrix[..., rows, columns] = matrix[..., columns, rows] = vector / weights
    return matrix


class Semidefinite(MatrixCone):
    @classmethod
    def of_order(cls, order: int) -> "Semidefinite":
        return cls(order * (order + 1) // 2)

    @property
    def degree(self) -> int:
        return math.isqrt(2 * self.size)

    @property
    def places(self) -> tuple[Indices, Indices, Array]:
        return triangle(self.degree)

    def pack(self, matrix: Matrices) -> Array:
        return to_vector(matrix)

    def unpack(self, vector: Array) -> Matrices:
        return to_matrix(vector)
