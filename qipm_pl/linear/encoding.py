"""An encoding as a solver's setting."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.bordered import Encoder
from qipm_pl.devices.runner import Runner
from qipm_pl.linear.filter.hadamard import HadamardReader
from qipm_pl.linear.filter.reader import Reader


class Encoding(Protocol):
    """A way for circuits to hold a matrix."""

    @property
    def is_dense(self) -> bool:
        """Whether the host writes out every entry."""

    def readout_wires(self, unknowns: int, nonzeros: int) -> int | None:
        """The width of the filter's circuits, for a matrix of at most this size. None if it is not known."""

    def reader(self, runner: Runner, shots: int | None) -> Reader: ...


@dataclass(frozen=True)
class BlockEncoder:
    """An `Encoding` by a `BlockEncoding`, which a Hadamard test reads.

    `of_entries` encodes short-step's matrices. With None, that method builds the paper's QRAM circuits.
    If it `takes_factors`, `of_bordered` is given semidefinite blocks that are not multiplied out.
    """

    of_bordered: Encoder
    of_entries: Callable[[Any], BlockEncoding] | None
    readout_wires: Callable[[int, int], int | None] = lambda *_: None
    is_dense: bool = False
    takes_factors: bool = False

    def reader(self, runner: Runner, shots: int | None) -> Reader:
        return HadamardReader(runner, self.of_bordered, shots)
