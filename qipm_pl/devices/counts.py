"""The outcomes that a circuit gave. Unlike a table of frequencies, this does not grow with its width."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qipm_pl.core.arrays import Array


class Counts(NamedTuple):
    """Each row of `bits` is an outcome, with a column for each measured wire. `counts` holds its shots.

    They need not be whole, since some services report only shares.
    """

    bits: NDArray[np.uint8]
    counts: Array

    @classmethod
    def of_strings(cls, counts: Mapping[str, Any]) -> "Counts":
        """From bit strings of one length, each with the first wire's bit first."""
        digits = np.frombuffer("".join(counts).encode(), np.uint8) - np.uint8(ord("0"))
        return cls(digits.reshape(len(counts), -1), np.array(list(counts.values()), dtype=float))

    @classmethod
    def of_frequencies(cls, frequencies: Array, shots: int) -> "Counts":
        seen, width = np.flatnonzero(frequencies), len(frequencies).bit_length() - 1
        bits = seen[:, None] >> np.arange(width)[::-1] & 1
        return cls(bits.astype(np.uint8), shots * frequencies[seen])

    @classmethod
    def total(cls, parts: Sequence["Counts"]) -> "Counts":
        """Each outcome appears once in the sum."""
        bits, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
        packed = np.ascontiguousarray(np.packbits(bits, axis=1))
        _, first, places = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
        return cls(bits[first], np.bincount(places, counts).astype(float))

    def on(self, columns: Sequence[int | None]) -> "Counts":
        """The outcomes of these wires alone. None stands for a wire that reads 0."""
        padded = np.pad(self.bits, ((0, 0), (0, 1)))
        return self.total([Counts(padded[:, [-1 if k is None else k for k in columns]], self.counts)])

    def frequencies(self) -> Array:
        """A share for every possible outcome, in the order of `qp.probs`."""
        width = self.bits.shape[1]
        table = np.bincount(self.bits @ 2 ** np.arange(width)[::-1], self.counts, 2**width)
        return np.asarray(table / self.counts.sum())
