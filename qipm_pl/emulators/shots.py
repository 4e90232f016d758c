"""Draws all the shots of a circuit at once."""

import math

import numpy as np

from qipm_pl.arrays import Array

MAX_EXACT_SHOTS = 2**62
MANY_OUTCOMES = 4096


def drawn_frequencies(rng: np.random.Generator, probabilities: Array, shots: int) -> Array:
    """One draw from the multinomial distribution, over the number of shots."""
    probabilities = probabilities / probabilities.sum()
    if len(probabilities) >= MANY_OUTCOMES and shots <= len(probabilities) ** 2 // 16:
        return _from_poisson_counts(rng, probabilities, shots) / shots
    if shots <= MAX_EXACT_SHOTS:
        return rng.multinomial(shots, probabilities) / shots
    # NumPy counts in 64 bits. Beyond that, draw from the multinomial's normal limit.
    noise = np.sqrt(probabilities) * rng.standard_normal(len(probabilities))
    drawn: Array = probabilities + (noise - probabilities * noise.sum()) / float(shots) ** 0.5
    return drawn.clip(min=0)


def _from_poisson_counts(rng: np.random.Generator, probabilities: Array, shots: int) -> Array:
    """Exact too, and quicker than NumPy's chain of binomials.

    Given their total, independent Poisson counts are multinomial. They are drawn a little short of `shots`,
    and the missing shots are added one by one.
    """
    possible = np.flatnonzero(probabilities > 0)
    weights, missing = probabilities[possible], -1
    while missing < 0:
        counts = rng.poisson(max(shots - 2 * math.sqrt(shots), 0) * weights)
        missing = shots - int(counts.sum())
    ends = weights.cumsum()
    np.add.at(counts, ends[:-1].searchsorted(np.sort(rng.random(missing)) * ends[-1], side="right"), 1)
    result = np.zeros(len(probabilities))
    result[possible] = counts
    return result
