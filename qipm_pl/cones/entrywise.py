"""What the cones that constrain each entry alone have in common."""

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones.base import Cone
from qipm_pl.core.arrays import Array, Sparse


class EntrywiseCone(Cone):
    """A product of one-dimensional cones, whose rows can be scaled, dropped or reordered freely."""

    def magnitude(self, v: Array) -> Array:
        return np.abs(v)

    def significant(self, v: Array, threshold: float) -> Array:
        return (np.abs(v) > threshold).astype(float)

    def overlap(self, slack: Array, dual: Array) -> float:
        return float(np.abs(slack * dual).sum())

    def row_groups(self) -> Sparse:
        return sp.eye_array(self.size, format="csr")
