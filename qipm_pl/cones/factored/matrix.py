"""A Newton matrix as a sparse part and factored blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones.factored.block import Block
from qipm_pl.cones.factored.products import Products
from qipm_pl.core.arrays import Array, Mask, Sparse, rescaled

# A matrix product makes about this many multiplications in the time that a sparse product reads one entry.
DENSE_SPEED = 20


@dataclass(frozen=True, eq=False)
class FactoredMatrix:
    """diag(rows) (sparse + [[0, K'], [-K, T^2]]), with a K and a T for each of the `blocks`.

    The variables come first. Only the last row and column of `sparse` may touch a block's unknowns.
    """

    sparse: Sparse
    blocks: tuple[Block, ...]
    rows: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.sparse.shape[0], self.sparse.shape[1]

    @property
    def nnz(self) -> int:
        """The nonzeros of a sparse matrix whose product takes as long."""
        dense = sum(2 * block.data.nnz + 3 * block.cone.degree**3 // DENSE_SPEED for block in self.blocks)
        return int(self.sparse.nnz + dense)

    @property
    def order(self) -> int:
        """That of the largest block."""
        return max(block.cone.degree for block in self.blocks)

    @property
    def T(self) -> "_Transposed":
        return _Transposed(self)

    @cached_property
    def in_blocks(self) -> Mask:
        """Which unknowns belong to a block."""
        mask = np.zeros(self.shape[0], dtype=bool)
        for block in self.blocks:
            mask[block.span] = True
        return mask

    def __matmul__(self, x: Array) -> Array:
        if x.ndim == 2:
            return np.array([self @ column for column in x.T]).T
        image = self._times(x, transposed=False)
        return image if self.rows is None else self.rows * image

    def tocsr(self) -> Sparse:
        """Multiplied out, for whoever needs the entries."""
        total, diagonal = self.sparse, np.zeros(self.shape[0])
        for block in self.blocks:
            K = block.multiplied_out().tocoo()
            placed = sp.csr_array((K.data, (K.row + block.start, K.col)), shape=self.shape)
            total, diagonal[block.span] = total + placed.T - placed, block.scales**2
        total = sp.csr_array(total + sp.diags_array(diagonal))
        return total if self.rows is None else rescaled(total, self.rows)

    def toarray(self) -> Array:
        return np.asarray(self.tocsr().toarray())

    def in_fixed_basis(self, vectors: Array) -> Array:
        """Vectors of unknowns, one in each row, with every block's part in the basis of its data."""
        fixed = vectors.copy()
        for vector in fixed:
            for block in self.blocks:
                vector[block.span] = block.turned_back(vector[block.span])
        return fixed

    def from_fixed_basis(self, vectors: Array) -> Array:
        turned = vectors.copy()
        for vector in turned:
            for block in self.blocks:
                vector[block.span] = block.turned(vector[block.span])
        return turned

    @cached_property
    def products(self) -> Products:
        return Products(self.sparse, self.blocks, np.float64)

    def _times(self, x: Array, transposed: bool) -> Array:
        products = self.products
        return products.gathered(products.times(products.placed(x), transposed))


@dataclass(frozen=True, eq=False)
class _Transposed:
    T: FactoredMatrix

    def __matmul__(self, x: Array) -> Array:
        if x.ndim == 2:
            return np.array([self @ column for column in x.T]).T
        return self.T._times(x if self.T.rows is None else self.T.rows * x, transposed=True)
