"""How much of a reading survives a device's noise, and the circuit that is then worth running.

Noise scrambles most shots and leaves the rest intact. The scrambled ones cancel in the Hadamard test, so the
reading shrinks and keeps its direction. The intact share, the signal, falls exponentially with the degree.
"""

import math
from dataclasses import dataclass

from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial

NOISY_LEAK = 0.25  # two thirds of the degree of the usual 0.1
WANTED_NOISE = 0.06  # of a unit vector; less would be lost beside the leak
WORST_NOISE = 0.12
MOST_EXTRA_SHOTS = 100  # times the shots of a noiseless device


@dataclass(frozen=True)
class Signal:
    """`share` of the reading survived in a circuit of this `degree`."""

    share: float
    degree: int

    def at(self, degree: int) -> float:
        return math.exp(math.log(self.share) * degree / self.degree)

    def deepest(self, least_share: float) -> int:
        """The highest odd degree that leaves `least_share`; below 1 if there is none."""
        return math.floor(self.degree * math.log(least_share) / math.log(self.share)) - 1 | 1


def shortened(polynomial: FilterPolynomial, deepest: int) -> FilterPolynomial:
    """A filter of at most this degree with the same leak. Refinement makes up for its wider gap."""
    if polynomial.degree <= deepest:
        return polynomial
    return FilterPolynomial(math.tanh(math.acosh(1 / polynomial.leak) / deepest), deepest)
