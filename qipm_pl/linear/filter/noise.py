"""How much of a reading survives a device's noise, and the circuit that is then worth running.

Noise scrambles most shots and leaves the rest intact. The scrambled ones cancel in the Hadamard test, so the
reading shrinks and keeps its direction. The intact share, the signal, falls exponentially with the degree.
"""

import math
from dataclasses import dataclass

SIGNIFICANT, IMPLAUSIBLE = 4.0, 6.0  # standard deviations of shot noise
NOISY_LEAK = 0.25  # it takes four fifths of the usual degree
PREFERRED_SIGNAL = 0.3  # below this, the extra shots for more depth cost more than deflation does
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
