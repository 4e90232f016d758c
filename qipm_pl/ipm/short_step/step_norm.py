"""What the shots of a `KernelTest` say of the norm of a Newton step.

Two angles are read. The control gives theta, with tan(theta) = |z| / guess. The quarters of the register give
psi, which divides z between dY, with the share sin(psi)^2, and dS and dx, which are equally long.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qipm_pl.circuits.readout.norm_estimation import CONFIDENCE, QUARTER
from qipm_pl.core.arrays import Array
from qipm_pl.errors import Stalled
from qipm_pl.ipm.short_step.scaled_system import DUAL, SLACK, VARIABLES, Units

FILTER_SHARE = 0.01  # of delta: the error allowed to the reflection of a norm's circuit
FILTER_BIAS = 4.0  # the most by which an angle moves, in units of that error, when the guess is close
MARGINS_IN_DELTA = 3.2  # a close guess needs about 2.6, and the rest saves a second circuit
CLOSE_GUESS = 2.0  # the factor by which a guess may miss the norm
LEAST_KEPT = 0.05  # of the shots; a noiseless device keeps nearly all


class Angle(NamedTuple):
    """An angle within a quarter turn, and an interval that holds it."""

    value: float
    low: float
    high: float

    @classmethod
    def read(cls, on_sine: float, on_cosine: float, bias: float) -> "Angle":
        """From the counts of two outcomes. One that never came up counts as a quarter of a shot."""
        value = math.atan2(math.sqrt(max(on_sine, 0.25)), math.sqrt(max(on_cosine, 0.25)))
        # Chernoff's bound: the angle of a frequency is off by t with probability below 2 exp(-shots t^2).
        margin = (math.sqrt(CONFIDENCE) + 0.5) / math.sqrt(max(on_sine + on_cosine, 1)) + bias
        return cls(value, max(value - margin, 0), min(value + margin, QUARTER))


@dataclass(frozen=True)
class StepNorm:
    """`guess` and `units` are those of the circuit, which kept the share `kept` of its shots."""

    guess: float
    units: Units
    theta: Angle
    psi: Angle
    kept: float

    @classmethod
    def read(cls, frequencies: Array, shots: int, guess: float, units: Units, error: float) -> "StepNorm":
        """`error` is that of the circuit's reflection."""
        kept = frequencies.reshape(2, 2, 4)[1]
        if kept.sum() < LEAST_KEPT:
            raise Stalled(
                f"the Newton circuit kept only {kept.sum():.2g} of its shots, and should keep nearly all: "
                "the device is too noisy for this depth, or faulty"
            )
        inside, outside = float(shots) * kept.sum(axis=1)
        quarters, bias = float(shots) * kept.sum(axis=0), FILTER_BIAS * error
        psi = Angle.read(quarters[DUAL], quarters[SLACK] + quarters[VARIABLES], bias)
        return cls(guess, units, Angle.read(outside, inside, bias), psi, float(kept.sum()))

    @property
    def guess_was_close(self) -> bool:
        return 1 / CLOSE_GUESS <= math.tan(self.theta.value) <= CLOSE_GUESS

    @property
    def whole(self) -> float:
        """|z|."""
        return self.guess * math.tan(self.theta.value)

    @property
    def parts(self) -> tuple[float, float]:
        """|dS| and |dY|."""
        slack, dual = self.whole * _shares(self.psi.value) * self.units
        return float(slack), float(dual)

    @property
    def read_share(self) -> float:
        """The length of what tomography reads, (dS / units.slack, dY / units.dual), over |z|."""
        return math.hypot(*_shares(self.psi.value))

    @property
    def relative_error(self) -> float:
        """A bound on the relative error of `whole` times `read_share`."""
        value, low, high = (
            math.tan(theta) * math.hypot(*_shares(psi))
            for theta, psi in zip(self.theta, self.psi, strict=True)
        )
        return max(value / low - 1, 1 - value / high) if low else math.inf

    @property
    def magnification(self) -> float:
        """How much larger the relative error of dS o dY can be than that of the state which is read."""
        return self._magnification_at(self.psi.value)

    @property
    def magnification_bound(self) -> float:
        return max(map(self._magnification_at, self.psi))

    def _magnification_at(self, psi: float) -> float:
        return math.hypot(*_shares(psi)) / math.hypot(*_shares(psi) * self.units)


def shots_for_norm(delta: float) -> int:
    """The kept shots that give the norm to the relative error `delta`, if the guess is close."""
    return math.ceil((MARGINS_IN_DELTA * (math.sqrt(CONFIDENCE) + 0.5) / delta) ** 2)


def _shares(psi: float) -> Array:
    """The lengths of the scaled dS and dY, over |z|."""
    return np.array([math.cos(psi) / math.sqrt(2), math.sin(psi)])
