"""Points of the homogeneous self-dual embedding of a conic form."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qipm_pl.core.arrays import Array
from qipm_pl.problems.conic import ConicForm


@dataclass(frozen=True, eq=False)
class Point:
    """A point, or a direction, of the equations

        P x + G'z + c tau = 0,    G x + s = h tau,    x'Px / tau + c.x + h.z + kappa = 0.

    In the limit, tau > 0 makes (x, s, z) / tau optimal, and kappa > 0 makes x or z a certificate.
    """

    x: Array
    s: Array
    z: Array
    tau: float
    kappa: float

    @classmethod
    def start(cls, form: ConicForm) -> "Point":
        return cls(np.zeros(len(form.c)), form.cone.identity(), form.cone.identity(), 1.0, 1.0)

    @classmethod
    def from_state(cls, state: Mapping[str, Array], prefix: str = "") -> "Point":
        x, s, z, tau, kappa = (state[prefix + name] for name in ("x", "s", "z", "tau", "kappa"))
        return cls(x, s, z, float(tau), float(kappa))

    def as_state(self, prefix: str = "") -> dict[str, Array]:
        return {prefix + name: np.asarray(value) for name, value in vars(self).items()}

    def moved(self, direction: "Point", length: float) -> "Point":
        return Point(
            *(a + length * b for a, b in zip(vars(self).values(), vars(direction).values(), strict=True))
        )

    def mu(self, form: ConicForm) -> float:
        """The mean complementarity."""
        return float(self.s @ self.z + self.tau * self.kappa) / (form.cone.degree + 1)
