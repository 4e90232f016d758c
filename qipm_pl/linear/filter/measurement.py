"""One filter circuit on the device, and the statistics of its shots."""

import math
from dataclasses import dataclass

import numpy as np

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.readout.kernel_readout import KernelReadout
from qipm_pl.core.arrays import Array
from qipm_pl.devices.runner import Runner

SIGNIFICANT = 4.0  # standard deviations of shot noise


@dataclass(frozen=True, eq=False)
class Measurement:
    """The filtered vector as the device gave it.

    `noise` is the expected length of its error from shots, and `last_noise` that of its last entry alone.
    `incoherence` is how far two estimates of its length differ beyond shot noise. On a perfect device they
    agree, and it is negative.
    """

    frequencies: Array
    vector: Array
    noise: float
    last_noise: float
    incoherence: float


def measure(runner: Runner, encoding: BlockEncoding, polynomial: FilterPolynomial, shots: int) -> Measurement:
    readout = KernelReadout(encoding, polynomial)
    frequencies = runner.sample(readout, readout.measured, shots)
    vector, variances = readout.amplitudes(frequencies), readout.variances(frequencies) / shots
    # Noise shrinks the flag's excess by the signal, and the vector's squared length by its square.
    mismatch = readout.squared_length(frequencies) - (vector @ vector - variances.sum())
    spread = math.sqrt(1 / shots + 4 * vector**2 @ variances + 2 * variances @ variances)
    last_noise = math.sqrt(max(variances[-1], 1 / shots))
    incoherence = abs(mismatch) - SIGNIFICANT * spread
    return Measurement(frequencies, vector, shot_noise(encoding, shots), last_noise, incoherence)


def shot_noise(encoding: BlockEncoding, shots: int) -> float:
    """The expected length of the error in a measured vector."""
    return float(np.sqrt((2**encoding.num_system + encoding.shape[1]) / (2 * shots)))
