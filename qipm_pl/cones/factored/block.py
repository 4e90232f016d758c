"""One semidefinite block of a Newton matrix, as its sparse data and a matrix of its own order."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones.matrix import Matrices, MatrixCone, adjoint
from qipm_pl.core.arrays import Array, Sparse
from qipm_pl.core.limits import check_deadline


@dataclass(frozen=True, eq=False)
class Block:
    """The rows K = T D (U x U)' G, the columns K', and the diagonal T^2 where they cross.

    G is `data`, with a packed matrix for each variable, and U is the unitary `basis`. The diagonal matrices
    D and T hold the `stretches` and the `scales`. The block's unknowns begin at `start`.
    """

    cone: MatrixCone
    start: int
    data: Sparse
    basis: Matrices
    stretches: Array
    scales: Array

    @classmethod
    def of(cls, cone: MatrixCone, start: int, data: Sparse, basis: Matrices, sigma: Array) -> "Block":
        """For the scaling that takes a slack S to diag(sigma) U* S U diag(sigma)."""
        rows, columns, _ = cone.places
        return cls(cone, start, data, basis, sigma[rows] * sigma[columns], np.ones(cone.size))

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.cone.size)

    @property
    def sines(self) -> Array:
        """The scales S that make (S D)^2 + S^2 = 1."""
        sines: Array = 1 / np.hypot(1, self.stretches)
        return sines

    @property
    def signs(self) -> Array:
        """Factors for the columns of a real U that make it a rotation."""
        signs = np.ones(len(self.basis))
        if not self.cone.is_complex:
            signs[0] = np.linalg.slogdet(self.basis).sign
        return signs

    def turned(self, packed: Array) -> Array:
        """U* V U."""
        return self.cone.pack(adjoint(self.basis) @ self.cone.unpack(packed) @ self.basis)

    def turned_back(self, packed: Array) -> Array:
        """U V U*."""
        return self.cone.pack(self.basis @ self.cone.unpack(packed) @ adjoint(self.basis))

    def multiplied_out(self) -> Sparse:
        """K, which is dense in every column that touches the block."""
        data, columns = sp.csc_array(self.data), []
        for variable in range(data.shape[1]):
            check_deadline()
            image = self.scales * self.stretches * self.turned(data[:, [variable]].toarray()[:, 0])
            columns.append(sp.csc_array(image[:, None]))
        return sp.csr_array(sp.hstack(columns))
