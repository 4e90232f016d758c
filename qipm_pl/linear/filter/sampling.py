"""One round on the device: an estimate of the kernel vector of [M | -r/t]."""

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from qipm_pl.arrays import Array, norm
from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.bordered import Bordered, Encoder
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.devices.runner import Runner
from qipm_pl.errors import Stalled
from qipm_pl.linear.filter.calibration import DISTORTION, IMPLAUSIBLE, Calibration
from qipm_pl.linear.filter.measurement import Measurement, measure, shot_noise
from qipm_pl.linear.filter.noise import (
    MOST_EXTRA_SHOTS,
    NOISY_LEAK,
    WANTED_NOISE,
    WORST_NOISE,
    Signal,
    shortened,
)

SHOTS_PER_ENTRY = 1000
FEWEST_SHOTS = 10_000
STRIKES = 4
MOST_SHORTENING = 3.0


@dataclass(frozen=True, eq=False)
class Reading:
    """The filtered vector, on the scale of a perfect device, the expected length of its error, and the leak
    of the filter that ran."""

    vector: Array
    noise: float
    leak: float


class FilterSampler:
    """Runs the filter circuit, allows for noise, and refuses readings that no filter could have given."""

    def __init__(self, runner: Runner, encode: Encoder, shots: int | None = None) -> None:
        self._runner, self._encode, self._shots = runner, encode, shots
        self._calibration = Calibration(runner.name, encode, self._sample)
        self._share, self._repeats = 1.0, 0
        self._frequencies = np.zeros(0)

    def read(self, bordered: Bordered, gap: float, leak: float) -> Reading:
        """Filter away the singular values of `bordered` above `gap`, which is in the matrix's own units.

        On a noisy device the leak is wider, and so is the gap where the degree would leave no signal.
        """
        encoding, calibrated = self._encode(bordered), False
        for _ in range(STRIKES):
            polynomial = self._polynomial(encoding, gap, leak)
            if not calibrated and self._calibration.is_outdated(polynomial.degree):
                calibrated = self._calibration.update(bordered, polynomial)
                polynomial = self._polynomial(encoding, gap, leak)
            sample = self._sample(encoding, polynomial)
            share = self._share = self._calibration.share_at(polynomial.degree)
            reading = Reading(
                sample.vector / share,
                sample.noise / share,
                max(leak, NOISY_LEAK) if self._calibration.signal else leak,
            )
            plausible = self._is_plausible(reading, bordered)
            if not calibrated and (
                self._calibration.is_doubted_by(sample, polynomial.degree) or not plausible
            ):
                calibrated = self._calibration.update(bordered, polynomial)
                if not 0.7 < self._calibration.share_at(polynomial.degree) / share < 1.4:
                    continue
            if plausible:
                return reading
        self._refuse()

    def details(self) -> dict[str, float]:
        return {"signal": self._share} if self._calibration.signal else {}

    def _usual_shots(self, encoding: BlockEncoding) -> int:
        return self._shots or max(FEWEST_SHOTS, SHOTS_PER_ENTRY * encoding.shape[1])

    def _most_shots(self, encoding: BlockEncoding) -> int:
        return self._shots or MOST_EXTRA_SHOTS * self._usual_shots(encoding)

    def _deepest(self, encoding: BlockEncoding, signal: Signal) -> int:
        return signal.deepest(shot_noise(encoding, self._most_shots(encoding)) / WORST_NOISE)

    def _polynomial(self, encoding: BlockEncoding, gap: float, leak: float) -> FilterPolynomial:
        signal = self._calibration.signal
        if not signal:
            return FilterPolynomial.damping(gap / encoding.scale, leak)
        wanted = FilterPolynomial.damping(gap / encoding.scale, max(leak, NOISY_LEAK))
        deepest = self._deepest(encoding, signal)
        if wanted.degree > MOST_SHORTENING * deepest or deepest < min(3, wanted.degree):
            raise Stalled(
                f"noise on {self._runner.name} leaves no signal: {signal.share:.1%} survives at degree "
                f"{signal.degree}, and the next circuit needs degree {wanted.degree}, where "
                f"{self._most_shots(encoding):,} shots would show nothing; "
                "use a quieter device, a larger tol or more shots"
            )
        return shortened(wanted, deepest)

    def _sample(self, encoding: BlockEncoding, polynomial: FilterPolynomial) -> Measurement:
        shots = self._usual_shots(encoding)
        if self._calibration.signal:
            needed = (
                shot_noise(encoding, 1)
                / (WANTED_NOISE * max(self._calibration.share_at(polynomial.degree), 1e-9))
            ) ** 2
            shots = min(max(shots, math.ceil(needed)), self._most_shots(encoding))
        measured = measure(self._runner, encoding, polynomial, shots)
        self._repeats = self._repeats + 1 if np.array_equal(measured.frequencies, self._frequencies) else 0
        self._frequencies = measured.frequencies
        if self._repeats >= STRIKES and shots >= SHOTS_PER_ENTRY:
            self._refuse()
        return measured

    def _is_plausible(self, reading: Reading, bordered: Bordered) -> bool:
        # Whatever the gap, a filter cannot lengthen the image of the vector that it starts from.
        error = IMPLAUSIBLE * reading.noise + (DISTORTION if self._calibration.signal else 0.0)
        allowed = norm(bordered.border) + error * bordered.norm_bound
        return bool(norm(bordered @ reading.vector) <= allowed and np.abs(reading.vector).max() <= 1 + error)

    def _refuse(self) -> NoReturn:
        raise Stalled(
            f"{self._runner.name} returns outcomes that the circuit cannot produce; check the device"
        )
