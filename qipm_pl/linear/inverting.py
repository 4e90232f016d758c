"""QSVT inversion and HHL as linear solvers.

Each inverts the singular values above a gap, as the filter does. So they share its refinement, deflation and
search for the gap, and are handed no condition number.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NoReturn

import numpy as np

from qipm_pl.circuits.encodings.bordered import Bordered, Encoder
from qipm_pl.circuits.encodings.dilation import Dilation
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.readout.hhl import HhlReadout
from qipm_pl.circuits.readout.inversion import InversionReadout
from qipm_pl.circuits.readout.solution_readout import SolutionReadout
from qipm_pl.core.arrays import largest, norm
from qipm_pl.devices.runner import Circuit, Runner
from qipm_pl.errors import LimitReached
from qipm_pl.linear.encoding import BlockEncoder
from qipm_pl.linear.filter.deflation import LARGEST_SHARE
from qipm_pl.linear.filter.hadamard import shot_noise, usual_shots
from qipm_pl.linear.filter.noise import MOST_EXTRA_SHOTS
from qipm_pl.linear.filter.reader import PREFERRED_DEGREE, Reader, Reading
from qipm_pl.linear.filter.sampling import FilterSampler
from qipm_pl.linear.filter.solver import FilterSolver

MOST_CLOCK_BITS = 16  # The circuit holds an angle for each reading of the clock.
CLOCK_STEPS = 6.0  # times 1 / gap: with these, HHL errs about as much as the filter leaks


class SolutionReader(Reader):
    """Reads the step M^-1 r itself, from which the kernel vector (step, t) follows. It assumes no noise."""

    def __init__(self, runner: Runner, encode: Encoder, shots: int | None) -> None:
        super().__init__(runner)
        self._encode, self._shots = encode, shots
        self._square: object = None

    @abstractmethod
    def readout(self, polynomial: FilterPolynomial) -> SolutionReadout:
        """The circuit that inverts what this filter would remove."""

    @property
    def scale(self) -> float:
        return float(self._encoding.scale)

    def load(self, bordered: Bordered) -> None:
        self._rhs = -bordered.border
        if bordered.square is not self._square:  # It is balanced, so its norm is at most 1.
            self._square = bordered.square
            self._encoding = self._encode(Bordered(bordered.square, np.zeros(len(self._rhs)), 1.0))

    def read(self, polynomial: FilterPolynomial) -> Reading:
        readout = self.readout(polynomial)
        magnification = norm(self._rhs) / (readout.gain * self.scale)
        # The amplitudes are not amplified, so more shots make up for small ones.
        extra = min(max(magnification**2, 1), MOST_EXTRA_SHOTS)
        shots = self._shots or math.ceil(extra * usual_shots(len(self._rhs) + 1, self.runner.pays_by_shot))
        (frequencies,) = self.sample([Circuit(readout, readout.measured, shots)])
        vector = np.append(magnification * readout.amplitudes(frequencies)[:-1], 1.0)
        noise, size = magnification * shot_noise(self._encoding, shots), largest(vector)
        return Reading(vector / size, noise / size, readout.gap * self.scale)


class InversionReader(SolutionReader):
    def readout(self, polynomial: FilterPolynomial) -> SolutionReadout:
        return InversionReadout(self._encoding, self._rhs, polynomial.gap, polynomial.leak)


class HhlReader(SolutionReader):
    @property
    def leak(self) -> float:
        """A filter with this leak has as high a degree as the clock has steps."""
        return 1 / math.cosh(CLOCK_STEPS)

    @property
    def deepest_degree(self) -> float:
        return PREFERRED_DEGREE if self.runner.has_fixed_wires else 2**MOST_CLOCK_BITS - 1

    def refuse_degree(self, degree: int) -> NoReturn:
        raise LimitReached(
            f"HHL's clock would need more than the {int(self.deepest_degree).bit_length()} wires that it may "
            f"take on {self.runner.name}; raise deflation or tol, or use the filter"
        )

    def readout(self, polynomial: FilterPolynomial) -> SolutionReadout:
        bits = clock_bits(polynomial.degree, self.runner.limits.max_degree)
        return HhlReadout(self._encoding, self._rhs, polynomial.gap, bits)


def clock_bits(degree: int, max_degree: float | None) -> int:
    """Enough for this degree, unless rounding up to a power of two would pass the user's cap."""
    bits = degree.bit_length()
    while max_degree is not None and bits > 1 and 2**bits - 1 > max_degree:
        bits -= 1
    return bits


@dataclass(frozen=True)
class Inversion:
    """The settings of QSVT inversion."""

    encoding: BlockEncoder
    shots: int | None = None
    deflation: float = LARGEST_SHARE
    reader: ClassVar[type[SolutionReader]] = InversionReader

    @property
    def num_work(self) -> int:
        return 1

    def wires(self, unknowns: int, nonzeros: int) -> int | None:
        # The filter's marker gives way to the work wires. With a dilation it has none, and no flag either.
        filtering = self.encoding.readout_wires(unknowns, nonzeros)
        return filtering and filtering + self.num_work + (1 if self.encoding.of_entries is Dilation else -1)

    def bind(self, runner: Runner | None) -> FilterSolver:
        assert runner is not None
        reader = self.reader(runner, self.encoding.of_bordered, self.shots)
        return FilterSolver(FilterSampler(reader), self.deflation)


@dataclass(frozen=True)
class Hhl(Inversion):
    """The settings of HHL. `max_degree` bounds the wires of its clock."""

    max_degree: float | None = None
    reader: ClassVar[type[SolutionReader]] = HhlReader

    @property
    def num_work(self) -> int:
        return 1 + clock_bits(PREFERRED_DEGREE, self.max_degree)
