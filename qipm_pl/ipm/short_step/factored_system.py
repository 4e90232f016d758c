"""The paper's Newton system M (dx o dY) = rhs, with M = M1 M2, and the M3 that turns dx into dS.

Matrices are flattened row by row, so the unknown is the transpose of dY. In an LP they are their diagonals.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg as la

from qipm_pl.core.arrays import Array

LARGEST_DELTA = 0.1  # the paper's formula passes 1 when a step is shorter than its allowed error


def right_lift(matrix: Array) -> Array:
    """The paper's Z~, with rows i (x) Z_j: it takes vec(W) to vec(W Z')."""
    return np.diag(matrix) if matrix.ndim == 1 else np.asarray(np.kron(np.eye(len(matrix)), matrix))


def left_lift(matrix: Array) -> Array:
    """The paper's Z^, with rows j (x) Z_i: it takes vec(W) to vec(Z W')."""
    if matrix.ndim == 1:
        return np.diag(matrix)
    return np.asarray(np.einsum("jk,il->ijkl", np.eye(len(matrix)), matrix).reshape(matrix.size, -1))


@dataclass(frozen=True, eq=False)
class FactoredSystem:
    """dS Y + S dY = `complementarity`, with dS = sum_k dx[k] A[k] and trace(A[k] dY) = `cost_change`[k].

    The dense matrices serve the classical baseline and the condition numbers. No circuit is made from them.
    """

    constraints: Array
    slack: Array
    dual: Array
    complementarity: Array
    cost_change: Array

    @classmethod
    def fullest(cls, constraints: Array) -> "FactoredSystem":
        """A system with as many nonzeros as any at these constraints, from which circuits can be sized."""
        order = constraints.shape[1]
        entries = np.random.default_rng(0).uniform(1, 2, (3, *constraints.shape[1:]))
        slack, dual, rhs = (
            part if part.ndim == 1 else part + part.T + 4 * order * np.eye(order) for part in entries
        )
        return cls(constraints, slack, dual, rhs, np.sqrt(np.arange(2.0, len(constraints) + 2)))

    @property
    def rhs(self) -> Array:
        return np.concatenate([self.complementarity.reshape(-1), self.cost_change])

    @property
    def rows(self) -> Array:
        """The paper's calligraphic A: one flattened constraint matrix in each row."""
        return self.constraints.reshape(len(self.constraints), -1)

    @cached_property
    def m1(self) -> Array:
        return np.asarray(la.block_diag(right_lift(self.dual), np.eye(len(self.rows))))

    @cached_property
    def m2(self) -> Array:
        if self.dual.ndim == 1:
            coupling = np.diag(self.slack / self.dual)
        else:
            coupling = right_lift(np.asarray(np.linalg.inv(self.dual))) @ left_lift(self.slack)
        return np.block([[self.rows.T, coupling], [np.zeros((len(self.rows),) * 2), self.rows]])

    @cached_property
    def m3(self) -> Array:
        return np.asarray(la.block_diag(self.rows.T, np.eye(self.dual.size)))


class Accuracy(NamedTuple):
    """How well to solve. Unless `delta` is fixed, it is `allowed_error` over the norm of dS o dY.

    `norm_bound` is what that norm is expected to stay below. `last_norms` are those of dS and dY in the step
    before, if there was one in this stage.
    """

    allowed_error: float
    norm_bound: float
    delta: float | None = None
    last_norms: tuple[float, float] | None = None

    def delta_for(self, length: float) -> float:
        """The relative error allowed in a step of this norm."""
        return self.delta or min(self.allowed_error / length, LARGEST_DELTA)


class Direction(NamedTuple):
    """dS o dY, and what it cost."""

    vector: Array
    figures: Mapping[str, float]


class DirectionSolver(Protocol):
    def solve(self, system: FactoredSystem, accuracy: Accuracy) -> Direction: ...
