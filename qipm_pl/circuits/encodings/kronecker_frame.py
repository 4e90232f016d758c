"""The isometry L of a Kronecker encoding as gates, and where it puts each entry on its wires."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from qipm_pl.circuits.counts import Kind
from qipm_pl.circuits.encodings.sparse_layout import Scattering, listed
from qipm_pl.circuits.routine import Gate, Wires, qubits_for
from qipm_pl.circuits.synthesis import rotation_gates
from qipm_pl.cones import MatrixCone
from qipm_pl.cones.factored import Block
from qipm_pl.cones.matrix import Matrices
from qipm_pl.core.arrays import Array, Indices, Sparse

IMAGINARY_UNIT = np.array([[0.0, -1.0], [1.0, 0.0]])


class Sector(NamedTuple):
    """The states of a block's square: a row's wires, a column's, and a complex block's wire for the part."""

    index_wires: int
    part_wires: int

    @classmethod
    def of(cls, cone: MatrixCone) -> "Sector":
        return cls(qubits_for(cone.degree), int(cone.is_complex))

    @property
    def wires(self) -> int:
        return 2 * self.index_wires + self.part_wires

    @property
    def turned_wires(self) -> int:
        """Those on which U acts."""
        return self.index_wires + self.part_wires


def frame_wires(sectors: Sequence[Sector], num_system: int) -> int:
    return qubits_for(2**num_system + sum(2**sector.wires for sector in sectors))


class Frame:
    """The system register and each block's square have a sector of states, which the leading wires name.

    L scatters each basis state over the sectors, and then applies U to the row and to the column of a square.
    """

    def __init__(self, blocks: Sequence[Block], unknowns: int, num_system: int) -> None:
        self._blocks, self._unknowns, self.num_system = blocks, unknowns, num_system
        self.sectors = [Sector.of(block.cone) for block in blocks]
        self.width = frame_wires(self.sectors, num_system)
        # With the largest first, each sector starts at a multiple of its size.
        sizes = 2 ** np.array([num_system, *(sector.wires for sector in self.sectors)])
        order, starts = np.argsort(-sizes, kind="stable"), np.empty_like(sizes)
        starts[order] = np.cumsum(sizes[order]) - sizes[order]
        self.system_start, *self._starts = starts.tolist()

    @cached_property
    def places(self) -> Indices:
        """The state that holds each entry of a lifted vector."""
        return np.concatenate([self.system_start + np.arange(self._unknowns), *self._square_places])

    @cached_property
    def isometry(self) -> Sparse:
        """L before U is applied."""
        every, sines, parts = np.arange(2**self.num_system), np.ones(2**self.num_system), []
        for block, places in zip(self._blocks, self._square_places, strict=True):
            sines[block.span], (i, j, _), signs = block.sines, block.cone.places, block.signs
            entries = block.cone.unpacking().tocoo()
            cosines = block.sines * block.stretches * signs[i] * signs[j]
            parts.append(
                (entries.data * cosines[entries.col], places[entries.row], block.start + entries.col)
            )
        values, rows, columns = map(
            np.concatenate, zip((sines, self.system_start + every, every), *parts, strict=True)
        )
        return sp.csr_array((values, (rows, columns)), shape=(2**self.width, len(every)))

    def gates(self, wires: Wires) -> list[Gate]:
        gates = listed(self._scattering.multiplexers, wires)
        for block, sector, start in zip(self._blocks, self.sectors, self._starts, strict=True):
            named, size = self.width - sector.wires, sector.index_wires
            conditions = {wire: start >> self.width - 1 - k & 1 for k, wire in enumerate(wires[:named])}
            row, column, part = (wires[named + k * size : named + (k + 1) * size] for k in range(3))
            rotation = _rotation(block, sector)
            gates += rotation_gates(_as_real(rotation), [*row, *part], conditions)
            gates += rotation_gates(_as_real(rotation.conj()), [*column, *part], conditions)
        return gates

    def gate_kinds(self) -> Counter[Kind]:
        angles = sum(Scattering.table_sizes(self.width, self.num_system))
        kinds = Counter({Kind("RY"): angles, Kind("PauliX", 1): angles})
        for sector in self.sectors:
            angles = (2**sector.turned_wires - 1) * 2**sector.turned_wires
            kinds[Kind("RY", self.width - sector.wires)] += angles
            kinds[Kind("PauliX", 1)] += angles * (sector.turned_wires > 1)
        return kinds

    @cached_property
    def multiplied(self) -> Sparse:
        """The product of the listed gates."""
        untouched, turns = np.ones(2**self.width), sp.csr_array((2**self.width,) * 2)
        for block, sector, start in zip(self._blocks, self.sectors, self._starts, strict=True):
            rotation = _rotation(block, sector)
            both = sp.coo_array(_as_real(np.kron(rotation, rotation.conj())))
            turns += sp.csr_array((both.data, (start + both.row, start + both.col)), turns.shape)
            untouched[start : start + 2**sector.wires] = 0
        return (turns + sp.diags_array(untouched)) @ self._scattering.multiplied()

    @cached_property
    def _scattering(self) -> Scattering:
        return Scattering(self.isometry)

    @cached_property
    def _square_places(self) -> list[Indices]:
        places = []
        for block, sector, start in zip(self._blocks, self.sectors, self._starts, strict=True):
            padded = start + np.arange(2**sector.wires).reshape(
                2**sector.index_wires, 2**sector.index_wires, -1
            )
            places.append(padded[: block.cone.degree, : block.cone.degree].ravel())
        return places


def _rotation(block: Block, sector: Sector) -> Matrices:
    """RY gates cannot reflect, so U gives its `signs` to the scattering."""
    padding = np.eye(2**sector.index_wires - block.cone.degree)
    return np.asarray(la.block_diag(block.basis * block.signs, padding))


def _as_real(matrix: Matrices) -> Array:
    """A complex matrix acts on the real and the imaginary part, which the last wire tells apart."""
    if not np.iscomplexobj(matrix):
        return matrix
    return np.asarray(np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, IMAGINARY_UNIT))
