"""The Kronecker encoding as a fault-tolerant machine would build it, from tables that a QROM reads.

The scattering and the sparse middle are each a `QromEncoding`, on the same ancillas. Each multiplexed
rotation of U is a table of angles, with one more address wire that says whether the state is in its sector.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qipm_pl.circuits.encodings.qrom.sparse import QromSizes

SPARE_BITS = 2


@dataclass(frozen=True)
class KroneckerSizes:
    """All that the cost of a call depends on. `turns` has the wires of each block's U."""

    scattering: QromSizes
    middle: QromSizes
    turns: tuple[int, ...]
    listed_wires: int

    @classmethod
    def of(cls, encoding: Any, degree: int) -> "KroneckerSizes":
        """With bits enough that the worst rounding of all its angles stays well within the filter's gap."""
        frame, middle, border = encoding.frame, encoding.lift.middle, int(encoding.bordered is not None)
        columns = np.append(np.bincount(middle.indices), [middle.shape[0]] * border).astype(np.intp)
        patterns = [
            (np.bincount(frame.isometry.indices), np.diff(frame.isometry.indptr)),
            (columns, np.diff(middle.indptr) + border),
        ]

        def with_bits(bits: int) -> KroneckerSizes:
            scattering, middle = (QromSizes.of_counts(*counts, frame.width, bits) for counts in patterns)
            turns = tuple(sector.turned_wires for sector in frame.sectors)
            return cls(scattering, middle, turns, encoding.num_wires)

        return with_bits((degree * len(with_bits(0).angle_addresses)).bit_length() + SPARE_BITS)

    @property
    def bits(self) -> int:
        return self.middle.bits

    @property
    def angle_addresses(self) -> list[int]:
        """U acts on two registers, and L is applied and undone."""
        of_turns = [wires for wires in self.turns for _ in range(2**wires - 1)]
        return [*self.middle.angle_addresses, *2 * self.scattering.angle_addresses, *4 * of_turns]

    @property
    def index_tables(self) -> list[tuple[int, int]]:
        """A sector's wire is set and cleared by a table too, in L and in its inverse."""
        named = [max(1, self.middle.num_system - 2 * wires + 1) for wires in self.turns]
        return [*self.middle.index_tables, *2 * self.scattering.index_tables, *[(n, 1) for n in 2 * named]]

    @property
    def stored_angles(self) -> int:
        of_turns = sum((2**wires - 1) * 2**wires for wires in self.turns)
        return self.middle.stored_angles + self.scattering.stored_angles + of_turns

    @property
    def added_wires(self) -> int:
        """Beyond those of the listed encoding."""
        ancillas = max(self.middle.num_ancillas, self.scattering.num_ancillas)
        return self.middle.num_system + ancillas + 1 - self.listed_wires

    @property
    def rounding_error(self) -> float:
        return math.ldexp(len(self.angle_addresses) * math.pi, -self.bits)
