"""The sizes against which a conic form's numbers are scaled and judged."""

from dataclasses import dataclass

import scipy.sparse as sp

from qipm_pl.core.arrays import Array, rescaled
from qipm_pl.problems.conic import ConicForm


@dataclass(frozen=True, eq=False)
class Units:
    """One unit of each scaled quantity, in the original's terms: x = `x` * scaled x, and so on."""

    x: Array
    slack: Array
    objective: float

    @property
    def z(self) -> Array:
        return self.objective / self.slack

    @property
    def cost(self) -> Array:
        return self.objective / self.x

    def apply(self, form: ConicForm) -> ConicForm:
        G = sp.csr_array(form.G / self.slack[:, None] * self.x)
        P = None if form.P is None else rescaled(form.P, 1 / self.cost, self.x)
        return ConicForm(form.c / self.cost, G, form.h / self.slack, form.cone, P=P)
