"""The kernel filter in unary: the Chebyshev polynomial of a Kaczmarz sweep."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.routine import Gate, Wires
from qipm_pl.circuits.unary.blocks import Block, as_moves, merged, phases, reached, undone
from qipm_pl.circuits.unary.circuit import Unary, UnaryCircuit
from qipm_pl.circuits.unary.lattice import Lattice
from qipm_pl.circuits.unary.placement import Placement
from qipm_pl.circuits.unary.sweep import Route, direct_route, supports_of, sweep
from qipm_pl.core.arrays import Sparse, real_array, sparse_matrix
from qipm_pl.errors import InputError


class UnaryFilter(Unary):
    """Filters the last basis vector towards the kernel of a matrix, with a wire for each column and row.

    The wires start in |0>, and the circuit excites one. Afterwards, the amplitude of that excitation on wire
    j is entry j of U f(sqrt(1 - C^2)) V' e. Here e is the last basis vector and f the polynomial. U C V' is
    Kaczmarz's sweep: the projector I - a a' / a'a of each row a, with the first row's applied first. The
    wires after the columns' hold what is filtered out.

    Args:
        matrix: real, dense or sparse. Only ratios of its entries matter.
        polynomial: a `FilterPolynomial`.
    """

    def __init__(self, matrix: Any, polynomial: FilterPolynomial) -> None:
        shape = (matrix if sp.issparse(matrix) else real_array("matrix", matrix)).shape
        if len(shape) != 2 or not all(shape):
            raise InputError(f"matrix must have rows and columns, but its shape is {shape}")
        if not isinstance(polynomial, FilterPolynomial):
            raise InputError(f"polynomial must be a FilterPolynomial, not {type(polynomial).__name__}")
        self.matrix, self.polynomial = sparse_matrix("matrix", matrix, shape[1]), polynomial

    @property
    def num_wires(self) -> int:
        return int(sum(self.matrix.shape))

    @property
    def degree(self) -> int:
        return self.polynomial.degree

    @property
    def encoding_calls(self) -> int:
        return self.degree

    @cached_property
    def circuit(self) -> UnaryCircuit:
        route = direct_route(supports_of(self.matrix), self.matrix.shape[1])
        wire = np.argsort(_columns_first(route)).tolist()
        blocks = [(wire[a], wire[b], U) for a, b, U in filter_blocks(self.matrix, self.polynomial, route)]
        return UnaryCircuit(route.qubits, wire[route.before[-1]], tuple(as_moves(blocks)), None, self.degree)

    def gates(self, wires: Wires) -> list[Gate]:
        return self.circuit.gates(wires)

    def routed(self, lattice: Lattice) -> tuple[UnaryCircuit, list[int]]:
        """The circuit on a lattice of as many qubits, and the qubit on which each of its wires ends."""
        supports = supports_of(self.matrix)
        start = Placement.central(supports, self.matrix.shape[1], lattice)
        route = start.improved(supports, may_reorder=False).route(supports)
        moves = tuple(as_moves(filter_blocks(self.matrix, self.polynomial, route)))
        return UnaryCircuit(
            route.qubits, route.before[-1], moves, lattice.sites, self.degree
        ), _columns_first(route)


def filter_blocks(matrix: Sparse, polynomial: FilterPolynomial, route: Route) -> list[Block]:
    """The filter's gates for an excitation that starts on the last column, less those that do nothing."""
    forward = merged(sweep(matrix, route))
    backward, angles = undone(forward), polynomial.phases().tolist()
    rows_before, rows_after = (_others(route.qubits, columns) for columns in (route.before, route.after))
    blocks = list(forward)
    for first, second in zip(angles[::-1], angles, strict=True):
        blocks += phases(rows_after, -first) + backward + phases(rows_before, second) + forward
    blocks = merged(reached(blocks, [route.before[-1]]))
    return list(reached(blocks[::-1], route.after))[::-1]


def _others(qubits: int, columns: Sequence[int]) -> list[int]:
    return sorted(set(range(qubits)).difference(columns))


def _columns_first(route: Route) -> list[int]:
    return [*route.after, *_others(route.qubits, route.after)]
