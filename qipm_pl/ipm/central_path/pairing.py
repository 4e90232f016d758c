"""The slack s and dual z with z - s = v and s o z = nu e, and how they move with v.

They are (sqrt(v o v + 4 nu e) -+ v) / 2, the smoothing of Chen, Harker, Kanzow and Smale. Any v gives a pair
inside the cone, and as nu falls the pair becomes the projections of -v and v onto it.
"""

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones import Cone, Orthant, Product, Zero
from qipm_pl.core.arrays import Array, Indices, Sparse, largest

LOOSE = 1e-6  # a slope below this is a constraint that does not bind


class Pairing:
    """dz = `dual_slope` dv and ds = -`slack_slope` dv. The symmetric slopes add up to the identity.

    `loose_nu` replaces nu where the slack is the larger of the two.
    """

    def __init__(self, cone: Product, v: Array, nu: float, loose_nu: float | None = None) -> None:
        def roots(values: Array) -> tuple[Array, Array]:
            return _roots(values, np.where(values < 0, loose_nu or nu, nu))

        self.slack, self.dual = np.zeros(len(v)), v.copy()
        blocks: list[tuple[np.ndarray, ...]] = []
        for part, rows in cone:
            if isinstance(part, Zero):
                blocks.append((np.ones(part.size), np.zeros(part.size), np.zeros(part.size)))
            elif isinstance(part, Orthant):
                s, z = self.slack[rows], self.dual[rows] = roots(v[rows])
                blocks.append((z / (s + z), s / (s + z), 1 / (s + z)))
            else:
                # A function of v is that function of the matrix "multiply by v", applied to the identity.
                values, vectors = np.linalg.eigh(_multiplier(part, v[rows]))
                weights = part.identity() @ vectors
                s, z = (vectors @ (root * weights) for root in roots(values))
                self.slack[rows], self.dual[rows] = s, z
                inverse = np.linalg.inv(_multiplier(part, s + z))
                blocks.append((inverse @ _multiplier(part, z), inverse @ _multiplier(part, s), inverse))
        self.dual_slope, self.slack_slope, self._inverse_sum = (
            _block_diagonal([block[k] for block in blocks], len(v)) for k in range(3)
        )

    def relative_change(self, dv: Array) -> float:
        """The largest share by which dv changes a slack or a dual, to first order."""
        return largest(self._inverse_sum @ dv)

    def count_binding(self, rows: Indices) -> int:
        """At least the number of directions, among these rows, in which the slack is held back."""
        return int(np.sum(self.dual_slope.diagonal()[rows] > LOOSE))


def _block_diagonal(blocks: list[Array], size: int) -> Sparse:
    """A vector stands for a diagonal block. SciPy's `block_diag` would take longer than a small circuit."""
    columns, counts, start = [np.zeros(0, dtype=int)], [np.zeros(1, dtype=int)], 0
    for block in blocks:
        width = len(block) if block.ndim == 2 else 1
        columns.append(np.tile(np.arange(start, start := start + len(block)), width))
        counts.append(np.full(len(block), width))
    entries = np.concatenate([np.zeros(0), *(block.ravel() for block in blocks)])
    return sp.csr_array((entries, np.concatenate(columns), np.concatenate(counts).cumsum()), (size, size))


def _roots(v: Array, nu: Array) -> tuple[Array, Array]:
    """The positive s and z with z - s = v and s z = nu, without cancellation."""
    larger = (np.hypot(v, 2 * np.sqrt(nu)) + np.abs(v)) / 2
    return np.where(v > 0, nu / larger, larger), np.where(v > 0, larger, nu / larger)


def _multiplier(cone: Cone, v: Array) -> Array:
    return np.array([cone.product(v, unit) for unit in np.eye(cone.size)])
