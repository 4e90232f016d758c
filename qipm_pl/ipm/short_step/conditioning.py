"""The condition numbers that the paper's algorithm assumes to be known. Here they are worked out classically.

They fix the degrees of the polynomials, and nothing else reaches the circuits from this file.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qipm_pl.core.limits import check_deadline
from qipm_pl.ipm.short_step.factored_system import FactoredSystem

RESOLVED_SINGULAR_VALUE = 1e-17  # a computed singular value below this share of the largest is only rounding
MARGIN = 0.99  # a circuit is told this share of the least singular value, in case that is rounded up


@dataclass(frozen=True)
class Spectrum:
    """The least and the largest singular value of a matrix."""

    least: float
    largest: float

    @classmethod
    def of(cls, values: NDArray[np.floating[Any]]) -> "Spectrum":
        return cls(float(max(values.min(), RESOLVED_SINGULAR_VALUE * values.max())), float(values.max()))

    @property
    def resolved(self) -> bool:
        return self.least > RESOLVED_SINGULAR_VALUE * self.largest

    @property
    def kappa(self) -> float:
        return self.largest / self.least


@dataclass(frozen=True)
class Conditioning:
    """The spectra of M1, M2 and M3, and of the whole map M3 M^-1."""

    m1: Spectrum
    m2: Spectrum
    m3: Spectrum
    whole: Spectrum

    @classmethod
    def of(cls, system: FactoredSystem) -> "Conditioning":
        dual = system.dual if system.dual.ndim == 1 else np.linalg.eigvalsh(system.dual)
        whole = np.linalg.solve((system.m1 @ system.m2).T, system.m3.T)
        check_deadline()
        return cls(
            Spectrum.of(np.append(dual, 1)),
            Spectrum.of(np.linalg.svdvals(system.m2)),
            Spectrum.of(np.append(np.linalg.svdvals(system.rows), 1)),
            Spectrum.of(np.linalg.svdvals(whole)),
        )
