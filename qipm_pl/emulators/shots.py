"""Draws all the shots of a circuit at once."""

import numpy as np

from qipm_pl.core.arrays import Array
from qipm_pl.emulators.compiled import can_compile
from qipm_pl.errors import InputError

MAX_EXACT_SHOTS = 2**62
MANY_OUTCOMES = 4096


def drawn_frequencies(rng: np.random.Generator, probabilities: Array, shots: int) -> Array:
    """One draw from the multinomial distribution, over the number of shots."""
    total = probabilities.sum()
    if not 0 < total < np.inf:
        raise InputError("a circuit's probabilities are not finite; check its matrices and angles")
    probabilities = probabilities / total
    # The choice depends on sizes alone, so that a seed gives the same shots in any process that has Numba.
    if len(probabilities) >= MANY_OUTCOMES and shots <= len(probabilities) ** 2 and can_compile():
        from qipm_pl.emulators.multinomial import multinomial  # which loads Numba

        counts: Array = multinomial(rng, probabilities, shots)
        return counts / shots
    if shots <= MAX_EXACT_SHOTS:
        return rng.multinomial(shots, probabilities) / shots
    # NumPy counts in 64 bits. Beyond that, draw from the multinomial's normal limit.
    noise = np.sqrt(probabilities) * rng.standard_normal(len(probabilities))
    drawn: Array = probabilities + (noise - probabilities * noise.sum()) / float(shots) ** 0.5
    return drawn.clip(min=0)
