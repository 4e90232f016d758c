"""The QSVT sequence that reflects about the kernel of an encoded matrix."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import pennylane as qp

from qipm_pl.circuits.counts import Kind, Tally, repeated
from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.dilation import Dilation
from qipm_pl.circuits.encodings.fused import FusedEncoding
from qipm_pl.circuits.gates import Conditions, all_zero, flip
from qipm_pl.circuits.parts import Part
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.routine import Amplitudes, Gate, SingularCalculus, Wires
from qipm_pl.core.arrays import Array


@dataclass(frozen=True, eq=False)
class KernelReflection(Part):
    """Applies 2 f^2 - 1 to the right singular vectors of the encoded block, for the filter polynomial f.

    The filter's layers take the kernel out of the block, and leave the rest inside it but for the leak. A
    change of sign inside the block, and the same layers backwards, then keep the kernel and negate the rest.
    """

    encoding: BlockEncoding
    polynomial: FilterPolynomial
    is_fused = False

    @classmethod
    def within(cls, encoding: BlockEncoding, gap: float, error: float) -> "KernelReflection":
        """The shallowest that is within `error` of the reflection, if no singular value lies in the gap."""
        return cls(encoding, FilterPolynomial.damping(gap, math.sqrt(error / 2)))

    @property
    def degree(self) -> int:
        return 2 * self.polynomial.degree

    @property
    def encoding_calls(self) -> int:
        return self.degree * self.encoding.encoding_calls

    def projection(self, sigma: Array) -> Array:
        """f^2, which is 1 on the kernel and nearly 0 beyond the gap."""
        return self.polynomial(sigma) ** 2

    def projected(self, vectors: Amplitudes, calculus: SingularCalculus) -> Amplitudes:
        return calculus.even(self.encoding, self.projection, vectors)

    def gates(self, spare: Hashable, wires: Wires, conditions: Conditions) -> list[Gate]:
        """On the encoding's wires, and a `spare` wire that starts and ends in |0>.

        Only the change of sign needs the conditions: without it the two halves cancel.
        """
        ancillas = wires[: self.encoding.num_ancillas]
        layers = [self.encoding.gates(wires), self.encoding.inverse_gates(wires)]
        phases = self.polynomial.phases().tolist()
        angles = [angle for pair in zip(phases[::-1], phases, strict=True) for angle in pair]
        # Each angle occurs twice in each half, and making a gate costs more than applying it.
        shifts = self.block_phases([sign * angle for angle in phases for sign in (-1, 1)], spare, ancillas)

        gates: list[Gate] = []
        for step, angle in enumerate(angles):
            gates += [*layers[step % 2], *shifts[-angle]]
        # With the spare wire in |->, flipping it changes the sign.
        to_minus, sign = [qp.X(spare), qp.Hadamard(spare)], flip(spare, {**conditions, **all_zero(ancillas)})
        gates += [*layers[0], *to_minus, sign, *to_minus[::-1], *layers[1]]
        for step, angle in enumerate(reversed(angles)):
            gates += [*shifts[angle], *layers[step % 2]]
        return gates

    def gate_outline(self, controls: int) -> Tally:
        yield from repeated(self.encoding.gate_outline(0), self.degree)
        phases, ancillas = self.degree - 2, self.encoding.num_ancillas
        yield from {Kind("PhaseShift"): phases, Kind("PauliX"): 2, Kind("Hadamard"): 2}.items()
        yield Kind("PauliX", ancillas), 2 * phases
        yield Kind("PauliX", controls + ancillas), 1

    def as_fused(self) -> "KernelReflection":
        is_one_gate = type(self.encoding) in (FusedEncoding, Dilation)
        return _FusedReflection(self.encoding, self.polynomial) if is_one_gate else self

    def block_phases(self, angles: list[float], spare: Hashable, ancillas: Wires) -> dict[float, list[Gate]]:
        """For each angle, the gates that apply it as a phase where the ancillas are zero."""
        mark, spare_wire = flip(spare, all_zero(ancillas)), qp.wires.Wires([spare])
        return {angle: [mark, qp.PhaseShift(angle, spare_wire), mark] for angle in angles}


class _FusedReflection(KernelReflection):
    """Has one gate for each phase, in place of three."""

    is_fused = True

    def block_phases(self, angles: list[float], spare: Hashable, ancillas: Wires) -> dict[float, list[Gate]]:
        # `PCPhase` also brings a global phase, which the opposite angle in the other half cancels.
        wires = qp.wires.Wires(ancillas)
        return {angle: [qp.PCPhase(angle / 2, dim=1, wires=wires)] for angle in angles}
