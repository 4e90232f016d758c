"""The paper's Newton system, solved by any `LinearSolver`, such as a user's function."""

import numpy as np

from qipm_pl.core.arrays import norm
from qipm_pl.ipm.short_step.factored_system import Accuracy, Direction, FactoredSystem
from qipm_pl.linear.protocol import LinearSolver

# The method never corrects a drift from feasibility, so each step is refined nearly to rounding.
RESIDUAL = 1e-10


class RefiningSolver:
    def __init__(self, solver: LinearSolver) -> None:
        self._solver = solver

    def solve(self, system: FactoredSystem, accuracy: Accuracy) -> Direction:
        matrix = system.m1 @ system.m2
        lengths = np.linalg.norm(matrix, axis=1)
        rhs = system.rhs / lengths
        if not rhs.any():
            return Direction(np.zeros(2 * system.dual.size), {})
        self._solver.load(matrix / lengths[:, None])
        unknowns = self._solver.solve(rhs, lambda residual: norm(residual) / (RESIDUAL * norm(rhs)))
        return Direction(system.m3 @ unknowns, self._solver.details())
