"""One round on the device: an estimate of the kernel vector of [M | -r/t]."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from qipm_pl.arrays import Array, norm
from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.bordered import Bordered, Encoder
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.readout.kernel_readout import KernelReadout
from qipm_pl.devices.runner import Runner
from qipm_pl.errors import Stalled
from qipm_pl.linear.filter.noise import (
    MOST_EXTRA_SHOTS,
    NOISY_LEAK,
    WANTED_NOISE,
    WORST_NOISE,
    Signal,
    shortened,
)

logger = logging.getLogger("qipm_pl")

SHOTS_PER_ENTRY = 1000
FEWEST_SHOTS = 10_000
IMPLAUSIBLE = 6.0  # standard deviations of shot noise
SIGNIFICANT = 4.0
STRIKES = 4
FULL_SIGNAL = 0.9  # a device that leaves more is treated as noiseless
WEAK = 0.25  # a last coordinate below this may mean lost signal as well as a short t
WEAK_RUN = 3
DISTORTION = 0.5  # the error beside the signal, beyond shot noise, that a noisy device is allowed
KNOWN_LENGTH = 0.2  # of a calibration's solution; 0 would give a circuit with fewer gates
MOST_SHORTENING = 3.0


@dataclass(frozen=True, eq=False)
class Reading:
    """The filtered vector, on the scale of a perfect device, the expected length of its error, and the leak
    of the filter that ran."""

    vector: Array
    noise: float
    leak: float


@dataclass(frozen=True, eq=False)
class _Sample:
    """A reading as the device gave it. A perfect device has no `incoherence`, to within its shot noise."""

    vector: Array
    noise: float
    last_noise: float
    incoherence: float


class FilterSampler:
    """Runs the filter circuit, allows for noise, and refuses readings that no filter could have given.

    A device counts as noiseless until a reading raises doubt. The probe then calibrates: it gives the matrix
    a border whose kernel it has chosen. Any filter leaves a kernel whole, so what is missing went to noise.
    """

    def __init__(self, runner: Runner, encode: Encoder, shots: int | None = None) -> None:
        self._runner, self._encode, self._shots = runner, encode, shots
        self._signal: Signal | None = None
        self._share = 1.0
        self._has_been_strong = False
        self._cleared_degree = 0  # the deepest at which a calibration found full signal
        self._weak_run = self._repeats = 0
        self._frequencies = np.zeros(0)

    def read(self, bordered: Bordered, gap: float, leak: float) -> Reading:
        """Filter away the singular values of `bordered` above `gap`, which is in the matrix's own units.

        On a noisy device the leak is wider, and so is the gap where the degree would leave no signal.
        """
        encoding, calibrated = self._encode(bordered), False
        for _ in range(STRIKES):
            polynomial = self._polynomial(encoding, gap, leak)
            if not calibrated and self._is_outdated(polynomial.degree):
                calibrated = self._calibrate(bordered, polynomial)
                polynomial = self._polynomial(encoding, gap, leak)
            sample = self._sample(encoding, polynomial)
            share = self._share = self._share_at(polynomial.degree)
            reading = Reading(
                sample.vector / share, sample.noise / share, max(leak, NOISY_LEAK) if self._signal else leak
            )
            plausible = self._is_plausible(reading, bordered)
            if not calibrated and (self._raises_doubt(sample, polynomial.degree) or not plausible):
                calibrated = self._calibrate(bordered, polynomial)
                if not 0.7 < self._share_at(polynomial.degree) / share < 1.4:
                    continue
            if plausible:
                return reading
        self._refuse()

    def details(self) -> dict[str, float]:
        return {"signal": self._share} if self._signal else {}

    def state(self) -> dict[str, Array]:
        """Nothing: a resumed solve may meet another device, or the same one on another day."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        pass

    def _share_at(self, degree: int) -> float:
        return self._signal.at(degree) if self._signal else 1.0

    def _usual_shots(self, encoding: BlockEncoding) -> int:
        return self._shots or max(FEWEST_SHOTS, SHOTS_PER_ENTRY * encoding.shape[1])

    def _most_shots(self, encoding: BlockEncoding) -> int:
        return self._shots or MOST_EXTRA_SHOTS * self._usual_shots(encoding)

    def _deepest(self, encoding: BlockEncoding, signal: Signal) -> int:
        return signal.deepest(_noise(encoding, self._most_shots(encoding)) / WORST_NOISE)

    def _polynomial(self, encoding: BlockEncoding, gap: float, leak: float) -> FilterPolynomial:
        if not self._signal:
            return FilterPolynomial.damping(gap / encoding.scale, leak)
        wanted = FilterPolynomial.damping(gap / encoding.scale, max(leak, NOISY_LEAK))
        deepest = self._deepest(encoding, self._signal)
        if wanted.degree > MOST_SHORTENING * deepest or deepest < min(3, wanted.degree):
            raise Stalled(
                f"noise on {self._runner.name} leaves no signal: {self._signal.share:.1%} survives at degree "
                f"{self._signal.degree}, and the next circuit needs degree {wanted.degree}, where "
                f"{self._most_shots(encoding):,} shots would show nothing; "
                "use a quieter device, a larger tol or more shots"
            )
        return shortened(wanted, deepest)

    def _sample(self, encoding: BlockEncoding, polynomial: FilterPolynomial) -> _Sample:
        shots = self._usual_shots(encoding)
        if self._signal:
            needed = (
                _noise(encoding, 1) / (WANTED_NOISE * max(self._share_at(polynomial.degree), 1e-9))
            ) ** 2
            shots = min(max(shots, math.ceil(needed)), self._most_shots(encoding))
        readout = KernelReadout(encoding, polynomial)
        frequencies = self._runner.sample(readout, readout.measured, shots)
        self._repeats = self._repeats + 1 if np.array_equal(frequencies, self._frequencies) else 0
        self._frequencies = frequencies
        if self._repeats >= STRIKES and shots >= SHOTS_PER_ENTRY:
            self._refuse()
        vector, variances = readout.amplitudes(frequencies), readout.variances(frequencies) / shots
        # Noise shrinks the flag's excess by the signal, and the vector's squared length by its square.
        mismatch = readout.squared_length(frequencies) - (vector @ vector - variances.sum())
        spread = math.sqrt(1 / shots + 4 * vector**2 @ variances + 2 * variances @ variances)
        last_noise = math.sqrt(max(variances[-1], 1 / shots))
        return _Sample(vector, _noise(encoding, shots), last_noise, abs(mismatch) - SIGNIFICANT * spread)

    def _is_plausible(self, reading: Reading, bordered: Bordered) -> bool:
        # Whatever the gap, a filter cannot lengthen the image of the vector that it starts from.
        error = IMPLAUSIBLE * reading.noise + (DISTORTION if self._signal else 0.0)
        allowed = norm(bordered.border) + error * bordered.norm_bound
        return bool(norm(bordered @ reading.vector) <= allowed and np.abs(reading.vector).max() <= 1 + error)

    def _raises_doubt(self, sample: _Sample, degree: int) -> bool:
        is_weak = float(sample.vector[-1]) < WEAK * self._share_at(degree)
        self._weak_run = self._weak_run + 1 if is_weak else 0
        if not self._signal and degree > self._cleared_degree and sample.incoherence > (1 - FULL_SIGNAL) / 4:
            return True
        self._has_been_strong |= not is_weak
        is_untried = not (self._has_been_strong or self._cleared_degree or self._signal)
        return is_weak and (self._weak_run >= WEAK_RUN or is_untried)

    def _is_outdated(self, degree: int) -> bool:
        return self._signal is not None and not 1 / 3 < self._signal.at(degree) / self._signal.share < 3

    def _calibrate(self, bordered: Bordered, polynomial: FilterPolynomial) -> bool:
        """Measure the signal. True if that could be done at the polynomial's own degree."""
        matrix = bordered.square
        direction = np.random.default_rng(0).standard_normal(size=matrix.shape[1])
        kernel = np.append(KNOWN_LENGTH * direction / norm(direction), 1.0)
        known = Bordered(matrix, -(matrix @ kernel[:-1]), bordered.norm_bound * norm(kernel))
        encoding, was_noiseless = self._encode(known), self._signal is None
        self._weak_run = 0
        # Where nothing is left at this degree, one layer shows whether there is a signal at all.
        for trial in (polynomial, FilterPolynomial(polynomial.gap, 1)):
            sample = self._sample(encoding, trial)
            share, rest = float(sample.vector @ kernel), norm(sample.vector[:-1])
            if rest > 3 * sample.noise + DISTORTION * abs(share) or share > 1 + IMPLAUSIBLE * sample.noise:
                continue
            if trial is polynomial and share >= min(FULL_SIGNAL, 1 - SIGNIFICANT * sample.noise):
                self._signal, self._cleared_degree = None, max(self._cleared_degree, trial.degree)
                return True
            if share > SIGNIFICANT * sample.last_noise:
                self._signal = Signal(min(share, FULL_SIGNAL), trial.degree)
                if was_noiseless:
                    note = "%s is noisy: %.1f%% of the signal is left at degree %d"
                    logger.info(note, self._runner.name, 100 * share, trial.degree)
                return trial is polynomial
        raise Stalled(
            f"{self._runner.name} returns no signal, even from a circuit of one layer whose answer is known; "
            "check the device, or use a quieter one"
        )

    def _refuse(self) -> NoReturn:
        raise Stalled(
            f"{self._runner.name} returns outcomes that the circuit cannot produce; check the device"
        )


def _noise(encoding: BlockEncoding, shots: int) -> float:
    return math.sqrt((2**encoding.num_system + encoding.shape[1]) / (2 * shots))
