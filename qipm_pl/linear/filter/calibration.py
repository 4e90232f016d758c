"""Measures how much signal a device's noise leaves, with a circuit whose answer is known."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.bordered import Bordered, Encoder
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.core.arrays import Array, norm
from qipm_pl.errors import Stalled
from qipm_pl.linear.filter.noise import IMPLAUSIBLE, SIGNIFICANT, Signal

logger = logging.getLogger("qipm_pl")

FULL_SIGNAL = 0.9  # a device that leaves more is treated as noiseless
WEAK = 0.25  # a last entry below this may mean lost signal, as well as a border that is too long
WEAK_RUN = 3
DISTORTION = 0.5  # the error beside the signal, beyond shot noise, that a noisy device is allowed
KNOWN_LENGTH = 0.2  # of a calibration's solution; 0 would give a circuit with fewer gates


@dataclass(frozen=True, eq=False)
class Measurement:
    """The filtered vector as the device gave it.

    `noise` is the expected length of its error from shots, and `last_noise` that of its last entry alone.
    `incoherence` is how far two estimates of its length differ beyond shot noise. On a perfect device they
    agree, and it is negative.
    """

    vector: Array
    noise: float
    last_noise: float
    incoherence: float


class Calibration:
    """What is known of one device's noise. `signal` is None while the device counts as noiseless.

    To calibrate, the matrix gets a border whose kernel was chosen beforehand. Any filter leaves a kernel
    whole, so what is missing from the reading was lost to noise.
    """

    def __init__(
        self, name: str, encode: Encoder, measure: Callable[[BlockEncoding, FilterPolynomial], Measurement]
    ) -> None:
        self._name, self._encode, self._measure = name, encode, measure
        self.signal: Signal | None = None
        self._has_been_strong = False
        self._cleared_degree = 0  # the deepest at which a calibration found full signal
        self._weak_run = 0

    def state(self) -> dict[str, Array]:
        counters = np.array([self._has_been_strong, self._cleared_degree, self._weak_run], dtype=int)
        signal = np.array([self.signal.share, self.signal.degree] if self.signal else [])
        return {"reader.counters": counters, "reader.signal": signal}

    def restore(self, state: Mapping[str, Array]) -> None:
        has_been_strong, self._cleared_degree, self._weak_run = map(int, state["reader.counters"])
        self._has_been_strong, signal = bool(has_been_strong), state["reader.signal"]
        self.signal = Signal(float(signal[0]), int(signal[1])) if len(signal) else None

    def share_at(self, degree: int) -> float:
        """The share of the signal that a circuit of this degree keeps."""
        return self.signal.at(degree) if self.signal else 1.0

    def is_outdated(self, degree: int) -> bool:
        """Whether the degree is too far from the calibrated one to extrapolate."""
        if self.signal is None:
            return False
        # A circuit of one layer loses much of its signal outside that layer, so it overstates the decay.
        if self.signal.degree == 1 < degree:
            return True
        return not 1 / 3 < self.signal.at(degree) / self.signal.share < 3

    def is_doubted_by(self, measured: Measurement, degree: int) -> bool:
        """Whether a measurement suggests more noise than is known."""
        is_weak = float(measured.vector[-1]) < WEAK * self.share_at(degree)
        self._weak_run = self._weak_run + 1 if is_weak else 0
        if not self.signal and degree > self._cleared_degree and measured.incoherence > (1 - FULL_SIGNAL) / 4:
            return True
        self._has_been_strong |= not is_weak
        is_untried = not (self._has_been_strong or self._cleared_degree or self.signal)
        return is_weak and (self._weak_run >= WEAK_RUN or is_untried)

    def update(self, bordered: Bordered, polynomial: FilterPolynomial) -> bool:
        """Measure the signal. True if that could be done at the polynomial's own degree."""
        matrix = bordered.square
        direction = np.random.default_rng(0).standard_normal(size=matrix.shape[1])
        kernel = np.append(KNOWN_LENGTH * direction / norm(direction), 1.0)
        encoding = self._encode(Bordered(matrix, -(matrix @ kernel[:-1]), bordered.norm_bound * norm(kernel)))
        self._weak_run = 0
        # Where nothing is left at this degree, one layer shows whether there is a signal at all.
        for trial in (polynomial, FilterPolynomial(polynomial.gap, 1)):
            measured = self._measure(encoding, trial)
            share, rest, noise = float(measured.vector @ kernel), norm(measured.vector[:-1]), measured.noise
            if rest > 3 * noise + DISTORTION * abs(share) or share > 1 + IMPLAUSIBLE * noise:
                continue
            if trial is polynomial and share >= min(FULL_SIGNAL, 1 - SIGNIFICANT * noise):
                self.signal, self._cleared_degree = None, max(self._cleared_degree, trial.degree)
                return True
            if share > SIGNIFICANT * measured.last_noise:
                if self.signal is None:
                    note = "%s is noisy: %.1f%% of the signal is left at degree %d"
                    logger.info(note, self._name, 100 * share, trial.degree)
                self.signal = Signal(min(share, FULL_SIGNAL), trial.degree)
                return trial is polynomial
        raise Stalled(
            f"{self._name} returns no signal, even from a circuit of one layer whose answer is known; "
            "check the device, or use a quieter one"
        )
