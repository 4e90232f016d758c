"""Quantum trajectories, for the shots in which an error adds excitations.

A trajectory always has a definite `count` of excitations, so it fills one slice of `state`. With the tables
of `Basis`, `rest` runs over the states with one excitation fewer, and `added[q, rest]` puts that one on q.
"""

import math

import numpy as np

from qipm_pl.circuits.routine import Amplitudes
from qipm_pl.core.arrays import Array, Indices
from qipm_pl.emulators.compiled import compiled


@compiled
def _rotate(
    state: Amplitudes, on_a: Indices, on_b: Indices, rests: range, cosine: float, sine: float
) -> None:
    for rest in rests:
        i, j = on_a[rest], on_b[rest]
        if i and j:
            x, y = state[i], state[j]
            state[i] = complex(cosine * x.real + sine * y.real, cosine * x.imag + sine * y.imag)
            state[j] = complex(cosine * y.real - sine * x.real, cosine * y.imag - sine * x.imag)


@compiled
def _scale(state: Amplitudes, on_qubit: Indices, rests: range, factor: complex) -> float:
    """Multiplies the states in which a qubit is excited, and returns the weight that they had."""
    weight = 0.0
    for rest in rests:
        i = on_qubit[rest]
        if i:
            weight += state[i].real ** 2 + state[i].imag ** 2
            state[i] *= factor
    return weight


@compiled
def _normalise(state: Amplitudes, offsets: Indices, count: int) -> None:
    part = state[offsets[count] : offsets[count + 1]]
    weight = 0.0
    for amplitude in part:
        weight += amplitude.real**2 + amplitude.imag**2
    part *= 1 / math.sqrt(weight)


@compiled
def _lower(state: Amplitudes, on_qubit: Indices, rests: range) -> None:
    for rest in rests:
        state[rest] = state[on_qubit[rest]] if on_qubit[rest] else 0


@compiled
def _reset(
    rng: np.random.Generator, state: Amplitudes, on_qubit: Indices, offsets: Indices, count: int
) -> int:
    """Measures a qubit of a normalised state and empties it. Returns the new count."""
    if count:
        rests = range(offsets[count - 1], offsets[count])
        if rng.random() < _scale(state, on_qubit, rests, 1 + 0j):
            _lower(state, on_qubit, rests)
            count -= 1
        else:
            _scale(state, on_qubit, rests, 0j)
        _normalise(state, offsets, count)
    return count


@compiled
def _excite(state: Amplitudes, on_qubit: Indices, offsets: Indices, count: int) -> None:
    state[offsets[count + 1] : offsets[count + 2]] = 0
    for rest in range(offsets[count], offsets[count + 1]):
        i = on_qubit[rest]
        if i:
            state[i] = state[rest]


@compiled
def escaped_populations(
    rng: np.random.Generator, steps: Array, start: int, added: Indices, offsets: Indices, trajectories: int
) -> Array:
    """The chance to end in each state of the basis, and to have held two or more excitations on the way.

    A trajectory with more excitations than the basis holds is dropped.
    """
    most, cosines, sines = len(offsets) - 2, np.cos(steps[:, 2]), np.sin(steps[:, 2])
    state, populations = np.zeros(offsets[-1], dtype=np.complex128), np.zeros(offsets[-1])
    for _ in range(trajectories):
        state[: offsets[2]] = 0
        state[1 + start] = 1
        count, weight, has_escaped = 1, 1.0, False  # Decay shrinks the state's squared length, `weight`.
        for step in range(len(steps)):
            a, b, chance, flip = int(steps[step, 0]), int(steps[step, 1]), steps[step, 3], steps[step, 4]
            rests = range(offsets[max(count - 1, 0)], offsets[count])
            if a == b:
                factor = complex(cosines[step], sines[step]) * math.sqrt(1 - chance)
                if flip and rng.random() < flip:
                    factor = -factor
                may_decay = chance > 0 and rng.random() < chance
                if may_decay and rng.random() * weight < _scale(state, added[a], rests, 1 + 0j):
                    _lower(state, added[a], rests)
                    _normalise(state, offsets, count - 1)
                    count, weight = count - 1, 1.0
                    continue
                weight -= chance * _scale(state, added[a], rests, factor)
                if weight < 1e-3:  # The subtractions would lose their digits.
                    _normalise(state, offsets, count)
                    weight = 1.0
                continue
            _rotate(state, added[a], added[b], rests, cosines[step], sines[step])
            if rng.random() < chance:
                _normalise(state, offsets, count)
                count = _reset(rng, state, added[a], offsets, count)
                count, weight = _reset(rng, state, added[b], offsets, count), 1.0
                for qubit in (a, b):
                    if rng.random() < 0.5:
                        if count < most:
                            _excite(state, added[qubit], offsets, count)
                        count += 1
                has_escaped |= count > 1
                if count > most:
                    break
        if has_escaped and count <= most:
            for i in range(offsets[count], offsets[count + 1]):
                populations[i] += (state[i].real ** 2 + state[i].imag ** 2) / weight
    return populations / trajectories
