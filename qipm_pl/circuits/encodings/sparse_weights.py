"""The column weights that set a sparse encoding's scale, from products with the sizes of the entries.

Let G = |A|'|A|. Any positive weights v give a valid squared scale, the largest of (G v) / v. By the theorem
of Collatz and Wielandt, the Perron vector of G gives the least, which is the squared norm of |A|.
"""

import math
import weakref
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qipm_pl.circuits.encodings.bordered import Bordered
from qipm_pl.core.arrays import Array, Sparse, largest
from qipm_pl.core.limits import check_deadline

PERRON_STEPS = 16  # Four times as many lower the scale of a Newton matrix by less than 1%.
MOST_POWER_STEPS = 1000  # for a matrix with no border, whose weights are found only once
SETTLED = 1e-4  # the relative distance between the two bounds on the squared norm
LEAST_WEIGHT = 1e-100  # The weights of a reducible matrix's weaker parts would otherwise underflow.
DECAYS = np.array([1.1, 1.0, 0.95, 0.8])


@dataclass(frozen=True, eq=False)
class Weights:
    """A positive weight for each column, and the scale that they give."""

    columns: Array
    scale: float

    def shares(self, entries: sp.coo_array) -> Array:
        """How each row divides its unit vector among its entries, up to a factor."""
        shares: Array = np.abs(entries.data) / (largest(entries.data) or 1.0) * self.columns[entries.col]
        return shares


def perron_weights(matrix: Sparse, most_steps: int = MOST_POWER_STEPS) -> Weights:
    """By the power method, whose upper bound falls at every step, on reducible matrices too."""
    sizes = _Sizes(matrix)
    weights = np.ones(matrix.shape[1])
    for _ in range(most_steps):
        check_deadline()
        columns, image = weights, sizes.gram_times(weights)
        upper, lower = float((image / columns).max()), float(image @ columns / (columns @ columns))
        if upper <= (1 + SETTLED) * lower:
            break
        weights = np.maximum(image / image.max(), LEAST_WEIGHT)
    return Weights(columns, sizes.unit * math.sqrt(upper) or 1.0)


def bordered_weights(bordered: Bordered) -> Weights:
    """Extends the kept weights of the square part to the border, in three products with the matrix."""
    square = _square_part(bordered.square)
    sizes = square.sizes
    border = np.abs(bordered.border) / sizes.unit
    corner = float(border @ border)
    coupling = sizes.transposed @ border + LEAST_WEIGHT

    # With a weight t on the border, column j has the ratio (image_j + t coupling_j) / weight_j, and the
    # border has corner + overlap / t. The best t is where the falling ratio first meets a rising one.
    overlaps = square.weights @ coupling
    slopes, excess = coupling / square.weights, square.ratios - corner
    meetings = (excess + np.sqrt(excess**2 + 4 * slopes * overlaps[:, None])).max(axis=1) / 2
    best = int(meetings.argmin())
    last = overlaps[best] / max(meetings[best], LEAST_WEIGHT)

    # One step of the power method moves weight to the columns that the border touches.
    columns = np.maximum(square.images[best] + last * coupling, LEAST_WEIGHT)
    last = max(overlaps[best] + last * corner, LEAST_WEIGHT)
    rows = sizes.matrix @ columns + last * border
    upper = max(float((sizes.transposed @ rows / columns).max()), float(border @ rows) / last)
    return Weights(np.append(columns, last), sizes.unit * math.sqrt(upper) or 1.0)


class _Sizes:
    """The magnitudes of a matrix's entries, in units of the largest so that no product overflows."""

    def __init__(self, matrix: Sparse) -> None:
        self.unit = largest(matrix.data) or 1.0
        self.matrix = sp.csr_array(
            (np.abs(matrix.data) / self.unit, matrix.indices, matrix.indptr), matrix.shape
        )
        self.transposed = self.matrix.T

    def gram_times(self, vector: Array) -> Array:
        image: Array = self.transposed @ (self.matrix @ vector)
        return image


class _SquarePart:
    """A few sets of `weights`, one in each row, with their `images` under G and the `ratios` of the two.

    The Perron vector is nearly zero far from its peak, and a border that touched such a column would spoil
    the bound. Sums of the power method's iterates are flatter. A larger border needs a flatter sum.
    """

    def __init__(self, square: Sparse) -> None:
        self.sizes = _Sizes(square)
        iterates, growths = [np.ones(square.shape[1])], []
        for _ in range(PERRON_STEPS):
            check_deadline()
            image = self.sizes.gram_times(iterates[-1])
            growths.append(max(image.max(), LEAST_WEIGHT))
            iterates.append(image / growths[-1])
        shares = np.cumprod(np.outer(DECAYS, growths) / growths[-1], axis=1)
        self.weights = 1 + shares @ np.array(iterates[1:])
        self.images = np.ascontiguousarray(self.sizes.gram_times(self.weights.T).T)
        self.ratios = self.images / self.weights


_square_parts: dict[int, _SquarePart] = {}


def _square_part(square: Sparse) -> _SquarePart:
    """Kept for as long as the array lives. Sparse arrays have no hash, so its identity is the key."""
    if id(square) not in _square_parts:
        _square_parts[id(square)] = _SquarePart(square)
        weakref.finalize(square, _square_parts.pop, id(square), None)
    return _square_parts[id(square)]
