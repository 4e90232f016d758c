"""Small gate patterns that the QRAM circuits are built from."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pennylane as qp

from qipm_pl.circuits.routine import Gate, Wires
from qipm_pl.core.limits import check_deadline

Conditions: TypeAlias = Mapping[Hashable, int]  # the bit that each of these wires must show

NEGLIGIBLE_ANGLE = 1e-15


def all_zero(wires: Wires) -> dict[Hashable, int]:
    return dict.fromkeys(wires, 0)


def trailing(wires: Wires, count: int) -> list[Hashable]:
    """The last wires of a register, which index its first 2^count entries."""
    return list(wires[len(wires) - count :])


def flip(target: Hashable, conditions: Conditions) -> Gate:
    if not conditions:
        return qp.X(target)
    if list(conditions.values()) == [1]:
        return qp.CNOT([*conditions, target])
    return qp.MultiControlledX(wires=[*conditions, target], control_values=list(conditions.values()))


def conditioned(gates: Sequence[Gate], conditions: Conditions) -> list[Gate]:
    if not conditions:
        return list(gates)
    return _each_once(gates, lambda gate: qp.ctrl(gate, list(conditions), list(conditions.values())))


def undone(gates: Sequence[Gate]) -> list[Gate]:
    return _each_once(gates[::-1], lambda gate: qp.adjoint(gate, lazy=False))


def multiplexed_ry(
    angles: Any, select: Wires, target: Hashable, conditions: Conditions, skip_zeros: bool = True
) -> list[Gate]:
    """RY(angles[k]) on `target` where `select` holds k, as rotations and CNOTs in Gray-code order.

    `qp.SelectPauliRot` does the same, but a device would decompose it anew in each of thousands of layers.
    Only the rotations need the conditions: without them the CNOTs cancel.
    """
    weights = walsh_transform(angles, len(select))
    may_skip = skip_zeros and isinstance(weights, np.ndarray) and not qp.math.requires_grad(weights)
    cnots = [qp.CNOT([wire, target]) for wire in reversed(select)]
    gates: list[Gate] = []
    parity = 0

    def switch_to(mask: int) -> list[Gate]:
        return [cnot for bit, cnot in enumerate(cnots) if (mask ^ parity) >> bit & 1]

    for count in range(2 ** len(select)):
        check_deadline()
        mask = count ^ (count >> 1)
        if not (may_skip and abs(weights[mask]) < NEGLIGIBLE_ANGLE):
            gates += [*switch_to(mask), *conditioned([qp.RY(weights[mask], target)], conditions)]
            parity = mask
    return gates + switch_to(0)


def damping(amplitudes: Any, select: Wires, target: Hashable) -> list[Gate]:
    """Leaves amplitudes[k] on the target's |0> where `select` holds k, and 0 where k is past their end."""
    padded = np.pad(np.clip(amplitudes, -1, 1), (0, 2 ** len(select) - len(amplitudes)))
    return multiplexed_ry(2 * np.arccos(padded), select, target, {})


def addition(constant: int, register: Wires, conditions: Conditions) -> list[Gate]:
    """Adds a constant modulo 2^len(register), by one increment for each of its set bits."""
    gates = []
    for bit in range(len(register)):
        if constant >> bit & 1:
            upper = register[: len(register) - bit]
            for place, wire in enumerate(upper):
                gates.append(flip(wire, {**conditions, **dict.fromkeys(upper[place + 1 :], 1)}))
    return gates


def walsh_transform(angles: Any, bits: int) -> Any:
    """The w for which angles[k] is the sum of w[m], negated where k & m has an odd number of bits."""
    for bit in range(bits):
        pairs = qp.math.reshape(angles, (2**bit, 2, -1))
        angles = qp.math.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1) / 2
    return qp.math.reshape(angles, (-1,))


def _each_once(gates: Sequence[Gate], change: Callable[[Gate], Gate]) -> list[Gate]:
    """A long sequence repeats a few gate objects, and making a gate costs more than applying it."""
    changed = {key: change(gate) for key, gate in {id(gate): gate for gate in gates}.items()}
    return [changed[id(gate)] for gate in gates]
