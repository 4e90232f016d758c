"""What the sampler asks of a family of circuits: an estimate of the kernel vector of [M | -r/t]."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from qipm_pl.circuits.encodings.bordered import Bordered
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.core.arrays import Array
from qipm_pl.devices.runner import Circuit, Runner
from qipm_pl.errors import Stalled

LEAK = 0.15
PREFERRED_DEGREE = 511
STRIKES = 4
DISTINCT_SHOTS = 1000  # from this many on, two circuits never give the same counts by chance


@dataclass(frozen=True, eq=False)
class Reading:
    """The filtered vector on the scale of a perfect device, and the gap of the filter that ran.

    `noise` is the expected length of its error from shots. The device's own faults may add `distortion`.
    """

    vector: Array
    noise: float
    gap: float
    distortion: float = 0.0


class Reader(ABC):
    """Makes one or more circuits for a filter, chooses their shots, and decodes their frequencies.

    The properties describe the matrix that was last loaded. Their defaults suit a device with no noise.
    """

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self._repeats, self._frequencies = 0, np.zeros(0)

    @abstractmethod
    def load(self, bordered: Bordered) -> None:
        """Take the matrix of the next round."""

    @abstractmethod
    def read(self, polynomial: FilterPolynomial) -> Reading:
        """Run the round. The polynomial's gap is a singular value of the encoded block."""

    @property
    @abstractmethod
    def scale(self) -> float:
        """A singular value of the matrix, over that of the encoded block."""

    @property
    def leak(self) -> float:
        """The share of what lies beyond the gap that a filter usually leaves."""
        return LEAK

    @property
    def least_leak(self) -> float:
        """A sharper filter would gain nothing beside the noise."""
        return self.leak

    @property
    def preferred_degree(self) -> float:
        return PREFERRED_DEGREE

    @property
    def deepest_degree(self) -> float:
        """Beyond it, noise leaves nothing to read."""
        return math.inf

    def refuse_degree(self, degree: int) -> NoReturn:
        raise Stalled(
            f"noise on {self.runner.name} leaves no signal at degree {degree}; "
            "use a quieter device, a larger tol or more shots"
        )

    def calibrate(self, polynomial: FilterPolynomial) -> bool:
        """Before a round: measure the noise if too little is known at this degree. True if that was done."""
        return False

    def withdraws(self, is_plausible: bool) -> bool:
        """After a round: whether it has since learned so much of the noise that the reading is void."""
        return False

    def details(self) -> dict[str, float]:
        """Figures for the history."""
        return {}

    def state(self) -> Mapping[str, Array]:
        """What it has learned of the device, for a checkpoint."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:  # noqa: B027 (most have nothing to take up)
        """Take up a `state`, ignoring other keys."""

    def refuse_device(self) -> NoReturn:
        raise Stalled(
            f"{self.runner.name} returns outcomes that the circuit cannot produce; check the device"
        )

    def sample(self, circuits: Sequence[Circuit]) -> list[Array]:
        """The frequencies of a round's circuits. A device that keeps giving the same ones is refused."""
        outcomes = self.runner.sample_round(circuits)
        self._repeats = self._repeats + 1 if np.array_equal(outcomes[0], self._frequencies) else 0
        self._frequencies = outcomes[0]
        if self._repeats >= STRIKES and circuits[0].shots >= DISTINCT_SHOTS:
            self.refuse_device()
        return outcomes
