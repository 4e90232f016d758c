"""The matrix that a composite encoding really holds, which for an inexact one is not its `matrix`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qipm_pl.circuits.encodings.composites import Composite, block_times
from qipm_pl.circuits.routine import SingularCalculus
from qipm_pl.core.arrays import Array
from qipm_pl.emulators.kept_state import UnsupportedTape

MAX_WRITTEN_WIRES = 12


@dataclass(frozen=True, eq=False)
class WrittenOut:
    """Stands for an encoding where only its block is read."""

    matrix: Array
    scale: float = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrix.shape


def written_out(encoding: Composite, calculus: SingularCalculus) -> WrittenOut:
    """The block, from the composite's action on each basis state."""
    if encoding.num_system > MAX_WRITTEN_WIRES:
        raise UnsupportedTape(
            f"a sequence acts on a {type(encoding).__name__} of more than {MAX_WRITTEN_WIRES} system wires"
        )
    rows, columns = encoding.shape
    basis: Any = np.eye(2**encoding.num_system, columns)
    return WrittenOut(block_times(encoding, basis, calculus).real[:rows])
