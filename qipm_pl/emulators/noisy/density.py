"""The exact density matrix of the shots that never hold more than one excitation."""

import math

import numpy as np

from qipm_pl.circuits.routine import Amplitudes
from qipm_pl.core.arrays import Array
from qipm_pl.emulators.compiled import compiled

TINY = 1e-100


@compiled
def _rotate(density: Amplitudes, a: int, b: int, cosine: float, sine: float) -> None:
    for other in range(len(density)):
        x, y = density[a, other], density[b, other]
        density[a, other], density[b, other] = cosine * x + sine * y, cosine * y - sine * x
    for other in range(len(density)):
        x, y = density[other, a], density[other, b]
        density[other, a], density[other, b] = cosine * x + sine * y, cosine * y - sine * x


@compiled
def _scale_coherences(density: Amplitudes, qubit: int, factor: complex) -> None:
    for other in range(len(density)):
        if other != qubit:
            density[qubit, other] *= factor
            density[other, qubit] *= factor.conjugate()


@compiled
def confined_populations(steps: Array, qubits: int, start: int) -> Array:
    """The chance to end with no excitation, and then with one on each qubit, and never to have had two.

    A depolarised pair shrinks every entry outside its own rows and columns alike. That factor is kept apart
    as `scale`, so a step takes time in proportion to the qubits, and not to their square.
    """
    density, empty, scale = np.zeros((qubits, qubits), dtype=np.complex128), 0.0, 1.0
    density[start, start] = 1
    for first, second, angle, chance, flip in steps:
        a, b, cosine, sine = int(first), int(second), math.cos(angle), math.sin(angle)
        if a == b:
            _scale_coherences(density, a, complex(cosine, sine) * math.sqrt(1 - chance) * (1 - 2 * flip))
            empty += chance * density[a, a].real
            density[a, a] *= 1 - chance
            continue
        _rotate(density, a, b, cosine, sine)
        outside = 1 - 0.75 * chance
        intact, between = (1 - chance) / outside, density[a, b]
        mixed = chance / 4 * (empty + density[a, a].real + density[b, b].real) / outside
        for qubit in (a, b):
            _scale_coherences(density, qubit, complex(intact))
            density[qubit, qubit] = intact * density[qubit, qubit] + mixed
        density[a, b], density[b, a] = intact * between, intact * between.conjugate()
        empty, scale = intact * empty + mixed, scale * outside
        if scale < TINY:
            density *= scale
            empty, scale = empty * scale, 1.0
    populations = np.full(qubits + 1, empty * scale)
    for qubit in range(qubits):
        populations[qubit + 1] = density[qubit, qubit].real * scale
    return populations
