"""A rotation matrix as RY gates and CNOTs, exactly.

PennyLane's own synthesis takes as many CNOTs and more rotations, and drops weak entanglers.
"""

import numpy as np
from scipy.linalg import cossin

from qipm_pl.circuits.gates import Conditions, multiplexed_ry
from qipm_pl.circuits.routine import Gate, Wires
from qipm_pl.core.arrays import Array
from qipm_pl.core.limits import check_deadline


def is_rotation(matrix: Array) -> bool:
    """Whether a unitary is real with determinant 1, as every dilation is."""
    return not np.imag(matrix).any() and bool(np.linalg.det(np.real(matrix)) > 0)


def rotation_gates(matrix: Array, wires: Wires, conditions: Conditions | None = None) -> list[Gate]:
    """On n wires: 2^n - 1 multiplexed rotations, each of at most 2^(n-1) RY gates and as many CNOTs."""
    return _block_diagonal(np.real(matrix)[None], list(wires), 0, conditions or {})


def _block_diagonal(blocks: Array, wires: Wires, depth: int, conditions: Conditions) -> list[Gate]:
    """Applies blocks[k] to the later wires where the first `depth` wires hold k."""
    others = [*wires[:depth], *wires[depth + 1 :]]
    if depth == len(wires) - 1:
        return multiplexed_ry(
            2 * np.arctan2(blocks[:, 1, 0], blocks[:, 0, 0]), others, wires[depth], conditions
        )
    after, angles, before = map(np.concatenate, zip(*map(_cosine_sine, blocks), strict=True))
    return [
        *_block_diagonal(before, wires, depth + 1, conditions),
        *multiplexed_ry(2 * angles, others, wires[depth], conditions),
        *_block_diagonal(after, wires, depth + 1, conditions),
    ]


def _cosine_sine(rotation: Array) -> tuple[Array, Array, Array]:
    """diag(left) [[cos, -sin], [sin, cos]] diag(right), with all four outer blocks rotations themselves."""
    check_deadline()
    half = len(rotation) // 2
    outer_left, angles, outer_right = cossin(rotation, p=half, q=half, separate=True)
    left, right = np.array(outer_left), np.array(outer_right)
    # Move each reflection into the first angle. There is an even number of them, so it stays a rotation.
    left_signs, right_signs = np.sign(np.linalg.det(left)), np.sign(np.linalg.det(right))
    left[:, :, 0] *= left_signs[:, None]
    right[:, 0, :] *= right_signs[:, None]
    cosine, sine = right_signs[0] * left_signs * [np.cos(angles[0]), np.sin(angles[0])]
    angles[0] = np.arctan2(sine, cosine)
    return left, angles, right
