"""The probabilities of a noisy unary circuit's outcomes."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from qipm_pl.core.arrays import Array, Indices
from qipm_pl.emulators.noisy.density import confined_populations
from qipm_pl.emulators.noisy.trajectories import escaped_populations

MOST_PAIRS = 256  # of amplitudes that one rotation may mix; this holds every state of ten qubits
SHOTS_PER_TRAJECTORY = 1 / 40  # times the squared qubits: in a wide circuit few escaped shots come back
MOST_TRAJECTORIES = 400_000  # over the qubits


@dataclass(frozen=True, eq=False)
class Basis:
    """The states with up to some number of excitations. Those with k of them begin at `offsets[k]`.

    `added[q, i]` is state i with qubit q excited too, or 0 if it already is.
    """

    added: NDArray[np.uint32]
    offsets: Indices


@lru_cache(maxsize=4)
def basis_of(qubits: int, most: int) -> Basis:
    sectors = [list(combinations(range(qubits), count)) for count in range(most + 1)]
    number = {state: i for i, state in enumerate(state for sector in sectors for state in sector)}
    offsets = np.cumsum([0, *map(len, sectors)])
    added = np.zeros((qubits, offsets[-2]), dtype=np.uint32)  # Unsigned indices are the quickest.
    for state, i in number.items():
        for place, qubit in enumerate(state):
            added[qubit, number[state[:place] + state[place + 1 :]]] = i
    return Basis(added, offsets)


def most_excitations(qubits: int) -> int:
    """How many a trajectory may hold: all on up to ten qubits, three on up to 23, and at least two."""
    return max(2, next((count for count in range(qubits) if math.comb(qubits, count) > MOST_PAIRS), qubits))


def outcome_probabilities(
    steps: Array, start: int, readout_error: Array, shots: int, rng: np.random.Generator
) -> Array:
    """The chance to read no excitation, one on each qubit in turn, and more than one.

    Shots that never hold two excitations are followed exactly. Few of the others are read as one, so their
    part is estimated, from trajectories in proportion to the `shots`.
    """
    qubits = len(readout_error)
    basis = basis_of(qubits, most_excitations(qubits))
    trajectories = math.ceil(min(shots / (SHOTS_PER_TRAJECTORY * qubits**2), MOST_TRAJECTORIES / qubits))
    populations = np.zeros(basis.offsets[-1])
    if steps[steps[:, 0] != steps[:, 1], 3].any():
        populations += escaped_populations(rng, steps, start, basis.added, basis.offsets, trajectories)
    populations[: qubits + 1] += confined_populations(steps, qubits, start)
    read = _as_read(populations, basis, readout_error).clip(min=0)
    total = float(read.sum())
    return np.asarray(np.append(read, max(0.0, 1 - total)) / max(1.0, total))


def _as_read(populations: Array, basis: Basis, readout_error: Array) -> Array:
    """The chance to read no excitation, and one on each qubit, when each bit may flip."""
    odds = readout_error / (1 - readout_error)
    unseen = np.ones(len(populations))  # the odds that all of a state's excitations are missed
    for begin, end in zip(basis.offsets[:-2], basis.offsets[1:-1], strict=True):
        qubit, rest = np.nonzero(basis.added[:, begin:end])
        unseen[basis.added[qubit, begin + rest]] = odds[qubit] * unseen[begin + rest]
    none = populations @ unseen
    alone = np.where(basis.added > 0, populations[basis.added], 0) @ unseen[: basis.offsets[-2]]
    return np.asarray(np.prod(1 - readout_error) * np.append(none, alone + odds * (none - odds * alone)))
