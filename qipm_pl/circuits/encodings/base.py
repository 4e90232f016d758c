"""What every block encoding offers."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pennylane as qp
import scipy.sparse as sp

from qipm_pl.circuits.routine import Gate, Routine, Wires, qubits_for
from qipm_pl.core.arrays import Array, Sparse
from qipm_pl.errors import InputError

if TYPE_CHECKING:
    from builtins import property as assignable
else:

    class assignable:
        """A property that gives way to a value which a subclass assigns to the same name."""

        def __init__(self, default):
            self._default, self.__doc__ = default, default.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:  # A dataclass would take anything else for its field's default.
                raise AttributeError(self._default.__name__)
            return self._default(instance)


class BlockEncoding(Routine):
    """A unitary whose top-left block, times `scale`, is within `error` of `matrix` padded with zeros.

    Its wires are the ancillas, then the system register. A subclass defines `gates`, and gives `matrix`,
    `scale` and `num_ancillas` as attributes or as properties. Only emulators and checks read the matrix, so
    on other devices its `shape` is enough.
    """

    bordered: Any = None  # the `Bordered` that a sparse encoding was made from
    is_factored = False  # If true, `entries` must be multiplied out.

    @assignable
    def matrix(self) -> Array:
        """The encoded matrix. `gates` need not form it."""
        raise self._missing("matrix", "the matrix that it encodes")

    @assignable
    def scale(self) -> float:
        raise self._missing("scale", "the factor between its block and its matrix")

    @assignable
    def num_ancillas(self) -> int:
        raise self._missing("num_ancillas", "the number of its wires before the system register")

    @cached_property
    def entries(self) -> Sparse:
        """The encoded matrix as a CSR array."""
        return sp.csr_array(self.matrix, dtype=float)

    @assignable
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.matrix)

    @assignable
    def num_system(self) -> int:
        return qubits_for(max(self.shape))

    @assignable
    def error(self) -> float:
        return 0.0

    @property
    def unrounded(self) -> "BlockEncoding":
        """The encoding before `as_tables` rounded its angles."""
        return self

    @property
    def num_wires(self) -> int:
        return self.num_ancillas + self.num_system

    @property
    def encoding_calls(self) -> int:
        return 1

    def inverse_gates(self, wires: Wires) -> list[Gate]:
        return [qp.adjoint(gate, lazy=False) for gate in reversed(self.gates(wires))]

    def _missing(self, name: str, meaning: str) -> InputError:
        return InputError(
            f"the block encoding {type(self).__name__} has no {name}; set self.{name} to {meaning}"
        )
