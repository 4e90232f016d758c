"""The reader of the block encodings: one circuit a round, a filter inside a Hadamard test."""

import math
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.bordered import Bordered, Encoder
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.readout.kernel_readout import KernelReadout
from qipm_pl.core.arrays import Array
from qipm_pl.devices.runner import Circuit, Runner
from qipm_pl.errors import Stalled
from qipm_pl.linear.filter.calibration import DISTORTION, Calibration, Measurement
from qipm_pl.linear.filter.noise import (
    MOST_EXTRA_SHOTS,
    NOISY_LEAK,
    PREFERRED_SIGNAL,
    SIGNIFICANT,
    WANTED_NOISE,
    WORST_NOISE,
)
from qipm_pl.linear.filter.reader import LEAK, PREFERRED_DEGREE, Reader, Reading

# Shots for each entry of the vector, and the fewest in a circuit. A simulator's cost is mostly per circuit,
# so it takes many. A machine charges for each shot, so it takes few and runs a few more circuits.
SIMULATOR_SHOTS, MACHINE_SHOTS = (500, 10_000), (150, 2000)
# In a system with more entries, noisier readings give poor directions, which cost more than the shots save.
MANY_ENTRIES = 700


class HadamardReader(Reader):
    """Noise shrinks the test's reading and keeps its direction, so a calibration measures by how much."""

    def __init__(self, runner: Runner, encode: Encoder, shots: int | None = None) -> None:
        super().__init__(runner)
        self._encode, self._shots, self._share = encode, shots, 1.0
        self._calibration = Calibration(runner.name, encode, self._measure_known)

    def load(self, bordered: Bordered) -> None:
        self._bordered, self._encoding, self._is_calibrated = bordered, self._encode(bordered), False

    def read(self, polynomial: FilterPolynomial) -> Reading:
        measured = self._measure(self._encoding, polynomial)
        self._latest = measured, polynomial
        share = self._share = self._calibration.share_at(polynomial.degree)
        distortion = DISTORTION if self._calibration.signal else 0.0
        return Reading(
            measured.vector / share, measured.noise / share, polynomial.gap * self.scale, distortion
        )

    def calibrate(self, polynomial: FilterPolynomial) -> bool:
        if self._is_calibrated or not self._calibration.is_outdated(polynomial.degree):
            return False
        self._is_calibrated = self._calibration.update(self._bordered, polynomial)
        return True

    def withdraws(self, is_plausible: bool) -> bool:
        (measured, polynomial), calibration = self._latest, self._calibration
        if self._is_calibrated or (
            not calibration.is_doubted_by(measured, polynomial.degree) and is_plausible
        ):
            return False
        self._is_calibrated = calibration.update(self._bordered, polynomial)
        return not 0.7 < calibration.share_at(polynomial.degree) / self._share < 1.4

    @property
    def scale(self) -> float:
        return float(self._encoding.scale)

    @property
    def leak(self) -> float:
        return NOISY_LEAK if self._calibration.signal else LEAK

    @property
    def least_leak(self) -> float:
        return NOISY_LEAK if self._calibration.signal else shot_noise(self._encoding, self._usual_shots)

    @property
    def preferred_degree(self) -> float:
        signal = self._calibration.signal
        return min(PREFERRED_DEGREE, max(3, signal.deepest(PREFERRED_SIGNAL)) if signal else math.inf)

    @property
    def deepest_degree(self) -> float:
        signal = self._calibration.signal
        return (
            signal.deepest(shot_noise(self._encoding, self._most_shots) / WORST_NOISE) if signal else math.inf
        )

    def refuse_degree(self, degree: int) -> NoReturn:
        signal = self._calibration.signal
        assert signal is not None
        raise Stalled(
            f"noise on {self.runner.name} leaves no signal: {signal.share:.1%} survives at degree "
            f"{signal.degree}, and the next circuit needs degree {degree}, where "
            f"{self._most_shots:,} shots would show nothing; "
            "use a quieter device, a larger tol or more shots"
        )

    def details(self) -> dict[str, float]:
        return {"signal": self._share} if self._calibration.signal else {}

    def state(self) -> Mapping[str, Array]:
        return self._calibration.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._calibration.restore(state)

    @property
    def _usual_shots(self) -> int:
        return self._shots or usual_shots(self._encoding.shape[1], self.runner.pays_by_shot)

    @property
    def _most_shots(self) -> int:
        return self._shots or MOST_EXTRA_SHOTS * usual_shots(self._encoding.shape[1], pays_by_shot=False)

    def _measure_known(self, encoding: BlockEncoding, polynomial: FilterPolynomial) -> Measurement:
        """In a machine's few shots, a signal of a tenth would often pass for none and end the solve."""
        return self._measure(encoding, polynomial, usual_shots(encoding.shape[1], pays_by_shot=False))

    def _measure(self, encoding: BlockEncoding, polynomial: FilterPolynomial, fewest: int = 0) -> Measurement:
        shots = self._shots or max(fewest, self._usual_shots)
        if self._calibration.signal:
            share = max(self._calibration.share_at(polynomial.degree), 1e-9)
            needed = (shot_noise(encoding, 1) / (WANTED_NOISE * share)) ** 2
            shots = min(max(shots, math.ceil(needed)), self._most_shots)
        readout = KernelReadout(encoding, polynomial)
        (frequencies,) = self.sample([Circuit(readout, readout.measured, shots)])
        vector, variances = readout.amplitudes(frequencies), readout.variances(frequencies) / shots
        # Noise shrinks the flag's excess by the signal, and the vector's squared length by its square.
        mismatch = readout.squared_length(frequencies) - (vector @ vector - variances.sum())
        spread = math.sqrt(1 / shots + 4 * vector**2 @ variances + 2 * variances @ variances)
        last_noise = math.sqrt(max(variances[-1], 1 / shots))
        incoherence = abs(mismatch) - SIGNIFICANT * spread
        return Measurement(vector, shot_noise(encoding, shots), last_noise, incoherence)


def usual_shots(entries: int, pays_by_shot: bool) -> int:
    per_entry, fewest = MACHINE_SHOTS if pays_by_shot and entries <= MANY_ENTRIES else SIMULATOR_SHOTS
    return max(fewest, per_entry * entries)


def shot_noise(encoding: BlockEncoding, shots: int) -> float:
    """The expected length of the error in a measured vector."""
    return float(np.sqrt((2**encoding.num_system + encoding.shape[1]) / (2 * shots)))
