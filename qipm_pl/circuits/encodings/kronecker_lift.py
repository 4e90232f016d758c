"""A factored matrix M as L' N L, where L is an isometry and N is sparse.

L takes a block's entry to the same place with the weight S, and to the block's square with the weight C,
where it then applies U x U. So N meets the block's data in their own basis, in which they are sparse.
"""

import weakref

import numpy as np
import scipy.sparse as sp

from qipm_pl.circuits.encodings.kronecker_frame import Frame
from qipm_pl.circuits.encodings.sparse_weights import perron_weights
from qipm_pl.cones.factored import Block, FactoredMatrix
from qipm_pl.cones.matrix import adjoint
from qipm_pl.core.arrays import Array, Sparse
from qipm_pl.errors import InputError

POWER_STEPS = 40


class Lift:
    """A lifted vector lists the unknowns, and then each block's square as `MatrixCone.unpacking` does.

    `middle` is N, and `sines` holds S for a block's unknowns and 1 for the others.
    """

    def __init__(self, matrix: FactoredMatrix) -> None:
        self._blocks, size = matrix.blocks, matrix.shape[0]
        self.sines, diagonal, couplings = np.ones(size), np.zeros(size), []
        for block in matrix.blocks:
            self.sines[block.span] = sines = block.sines
            unit = block.scales[0] / sines[0]
            if matrix.rows is not None or not np.allclose(block.scales / sines, unit, atol=0):
                raise InputError("KroneckerEncoding needs the balanced form of a factored matrix")
            diagonal[block.span] = unit**2
            couplings.append(unit * block.cone.unpacking() @ block.data)
        coupling = sp.vstack(couplings, format="coo")
        inner, is_plain = matrix.sparse.tocoo(), ~matrix.in_blocks
        kept = is_plain[inner.row] & is_plain[inner.col]
        last_column = self(matrix.sparse[:, [-1]].toarray()[:, 0] * matrix.in_blocks)
        last_row = self(matrix.sparse[[-1]].toarray()[0] * matrix.in_blocks)
        every, last = np.arange(len(last_row)), np.full(len(last_row), size - 1)
        parts = [
            (inner.data[kept], inner.row[kept], inner.col[kept]),
            (diagonal, every[:size], every[:size]),
            (coupling.data, coupling.col, size + coupling.row),
            (-coupling.data, size + coupling.row, coupling.col),
            (last_column, every, last),
            (last_row, last, every),
        ]
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        self.middle: Sparse = sp.csr_array((values, (rows, columns)), shape=(len(every), len(every)))
        self.middle.eliminate_zeros()
        self.weights = perron_weights(self.middle, POWER_STEPS)
        self._frames: dict[int, Frame] = {}

    def frame(self, num_system: int) -> Frame:
        """L as gates, for a system register of this many wires."""
        return self._frames.setdefault(num_system, Frame(self._blocks, len(self.sines), num_system))

    def __call__(self, vector: Array) -> Array:
        """L vector."""
        weighted = self.sines * vector
        return np.concatenate([weighted, *(_square(block, weighted[block.span]) for block in self._blocks)])


def _square(block: Block, weighted: Array) -> Array:
    square = block.basis @ block.cone.unpack(block.stretches * weighted) @ adjoint(block.basis)
    return np.asarray(square.view(float).ravel())


_lifts: weakref.WeakKeyDictionary[FactoredMatrix, Lift] = weakref.WeakKeyDictionary()


def lift_of(matrix: FactoredMatrix) -> Lift:
    """Kept for as long as the matrix lives, since the rounds of a solve change only the border."""
    if (lift := _lifts.get(matrix)) is None:
        lift = _lifts[matrix] = Lift(matrix)
    return lift
