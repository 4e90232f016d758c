"""The matrix that a round of the filter solver encodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.core.arrays import Array, Sparse


@dataclass(frozen=True, eq=False)
class Bordered:
    """[square | border], whose spectral norm is at most `norm_bound`.

    The rounds of one Newton system change only the border. They pass the same `square` object, a CSR array
    or a factored matrix that is never edited, so what is worked out from it can be kept under its identity.
    """

    square: Sparse  # or a FactoredMatrix
    border: Array
    norm_bound: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.square.shape[0], self.square.shape[1] + 1

    def __matmul__(self, vector: Array) -> Array:
        image: Array = self.square @ vector[:-1] + self.border * vector[-1]
        return image

    def toarray(self) -> Array:
        return np.column_stack([self.square.toarray(), self.border])

    def tocsr(self) -> Sparse:
        square = self.square.tocsr()
        ends = square.indptr[1:]
        data = np.insert(square.data.astype(float, copy=False), ends, self.border)
        indices = np.insert(square.indices, ends, square.shape[1])
        entries = sp.csr_array((data, indices, square.indptr + np.arange(len(ends) + 1)), self.shape)
        entries.eliminate_zeros()
        return entries


Encoder: TypeAlias = Callable[[Bordered], BlockEncoding]
