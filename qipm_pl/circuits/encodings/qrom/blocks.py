"""The unit vectors of a sparse encoding's rows or columns, as binary trees of rounded angles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qipm_pl.circuits.encodings.sparse_layout import NOBODY, Runs
from qipm_pl.core.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Blocks:
    """Gives each run a block of addresses, whose size is a power of two.

    The largest blocks come first, so each starts at a multiple of its size. One rotation of each address bit,
    from the highest to the lowest, then takes the start of every block to its unit vector. The rotation of
    bit b is called level b, and its angle depends on the higher bits alone.
    """

    runs: Runs

    @cached_property
    def sizes(self) -> Indices:
        return block_sizes(self._lengths)

    @cached_property
    def starts(self) -> Indices:
        order, starts = np.argsort(-self.sizes, kind="stable"), np.empty_like(self.sizes)
        starts[order] = np.cumsum(self.sizes[order]) - self.sizes[order]
        return starts

    @cached_property
    def addresses(self) -> Indices:
        """Of each state of the runs that has an owner."""
        shifts = self.starts - (np.cumsum(self._lengths) - self._lengths)
        addresses: Indices = np.arange(self._lengths.sum()) + np.repeat(shifts, self._lengths)
        return addresses

    @property
    def levels(self) -> int:
        return int(self.sizes.max()).bit_length() - 1

    def owners(self, width: int) -> Indices:
        """Of each of the 2^width addresses. Those that lie past every block count as the first owner's."""
        order = np.argsort(self.starts)
        return np.pad(np.repeat(order, self.sizes[order]), (0, 2**width - self.sizes.sum()))

    def words(self, bits: int) -> list[Indices]:
        """The angles of each level, in units of 2 pi / 2^bits. An angle a takes |0> to (cos a, sin a).

        A level's list ends with the last block that reaches up to it. The angles beyond are zero.
        """
        norms, words = np.zeros(self.sizes.sum()), []
        norms[self.addresses] = self.runs.amplitudes[: len(self.addresses)]
        for level in range(self.levels):
            low, high = norms[: self.sizes[self.sizes > 2**level].sum() >> level].reshape(-1, 2).T
            words.append(np.rint(np.arctan2(high, low) * (2**bits / (2 * np.pi))).astype(np.intp) % 2**bits)
            norms = np.sqrt(low**2 + high**2)
        return words

    def rounded_amplitudes(self, bits: int) -> Array:
        """What the rounded angles prepare at each of the `addresses`."""
        amplitudes = np.ones(0)
        for words in reversed(self.words(bits)):
            parents, angles = _with_ones(amplitudes, len(words)), words * (2 * np.pi / 2**bits)
            amplitudes = np.column_stack([parents * np.cos(angles), parents * np.sin(angles)]).ravel()
        return _with_ones(amplitudes, int(self.sizes.sum()))[self.addresses]

    @cached_property
    def _lengths(self) -> Indices:
        return np.bincount(self.runs.owners[self.runs.owners != NOBODY])


def block_sizes(lengths: Indices) -> Indices:
    sizes: Indices = 1 << np.ceil(np.log2(lengths)).astype(np.intp)
    return sizes


def _with_ones(amplitudes: Array, length: int) -> Array:
    """A block that no level has reached yet is still whole."""
    return np.concatenate([amplitudes, np.ones(length - len(amplitudes))])
