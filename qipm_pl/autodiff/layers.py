"""The two differentiable functions on plain arrays: a forward pass, and a vector-Jacobian product."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qipm_pl.api import solve_with
from qipm_pl.core.arrays import Array
from qipm_pl.core.records import Status
from qipm_pl.core.traced import ConicGradient, LowRank
from qipm_pl.errors import QipmError
from qipm_pl.ipm.central_path import CentralPath
from qipm_pl.problems.conic import ConicForm, Problem
from qipm_pl.problems.sdp import SDP
from qipm_pl.wiring.options import SolveOptions
from qipm_pl.wiring.polishing import polish, solver_after

LOOSEST_START = 1e-3  # the tolerance of the solve that centring starts from


@dataclass(frozen=True)
class Layer(ABC):
    options: SolveOptions

    @abstractmethod
    def shape(self, variables: int) -> tuple[int, ...]:
        """Of the output."""

    @abstractmethod
    def forward(self, problem: Problem) -> tuple[Any, Array, Array]:
        """The output, and the x and z of the conic form behind it."""

    @abstractmethod
    def backward(self, problem: Problem, x: Array, z: Array, cotangent: Array) -> ConicGradient:
        """The gradient of cotangent.output."""

    def _solve(self, form: ConicForm, **overrides: Any) -> Any:
        result = solve_with(form, replace(self.options, **overrides))
        if result.status is not Status.OPTIMAL:
            outcome = "the problem has no optimum" if result.status.is_verdict else "no optimum was found"
            raise QipmError(f"{outcome} ({result.status}): {result.reason}")
        if result.duals is None:
            raise QipmError(f"a derivative needs the duals: {result.reason}; try a larger tol")
        return result

    def _optimum(self, form: ConicForm) -> tuple[Array, Array]:
        result: Any = polish(self._solve(form), self.options)
        return result.x, result.duals


class Minimum(Layer):
    def shape(self, variables: int) -> tuple[int, ...]:
        return ()

    def forward(self, problem: Problem) -> tuple[Any, Array, Array]:
        x, z = self._optimum(problem.conic())
        return problem.objective(x), x, z

    def backward(self, problem: Problem, x: Array, z: Array, cotangent: Array) -> ConicGradient:
        """The envelope theorem: the Lagrangian's derivative, with x and z held still."""
        weight = float(cotangent) * (-1 if getattr(problem, "maximize", False) else 1)
        of_G, of_P = LowRank.of((weight * z, x)), LowRank.of((weight * x / 2, x))
        return ConicGradient(weight * x, of_G, -weight * z, weight, of_P)


@dataclass(frozen=True)
class Argmin(Layer):
    smoothing: float

    def shape(self, variables: int) -> tuple[int, ...]:
        return (variables,)

    def forward(self, problem: Problem) -> tuple[Any, Array, Array]:
        form = problem.conic()
        path = CentralPath(form, self.smoothing) if self.smoothing else None
        if path is None or not path.is_smoothed:
            x, z = self._optimum(form)
        else:
            # The last steps of a solve are the dearest, and centring would only undo them.
            start = self._solve(form, tol=max(self.options.tol, min(LOOSEST_START, path.smoothing)))
            x, z = path.centre(start.x, start.duals, solver_after(self.options, start), self.options.tol)
        return x.copy(), x, z

    def backward(self, problem: Problem, x: Array, z: Array, cotangent: Array) -> ConicGradient:
        path = CentralPath(problem.conic(), self.smoothing)
        u, y = path.adjoint(x, z, cotangent, solver_after(self.options), self.options.tol)
        return ConicGradient(-u, LowRank.of((-z, u), (-y, x)), y, 0.0, LowRank.of((-u / 2, x), (-x / 2, u)))


class OverTensors:
    """A layer as a function of the values of a problem's tensors, which is what a framework wraps.

    The two passes share one vector, the state, whose length is known before any value is.
    """

    def __init__(self, layer: Layer, problem: Any) -> None:
        self._layer, self._traced = layer, problem.traced
        variables = len(problem.c)
        # An SDP's block may turn out to be complex, and an LP's row or variable may have two limits.
        most_rows = 2 * (problem.num_entries if isinstance(problem, SDP) else problem.A.shape[0] + variables)
        self.shape = layer.shape(variables)
        self.state_size = variables + most_rows

    def forward(self, values: Sequence[Any]) -> tuple[Array, Array]:
        """The output and the state."""
        output, x, z = self._layer.forward(self._traced.build(_plain(values)))
        return np.asarray(output), np.concatenate([x, z, np.zeros(self.state_size - len(x) - len(z))])

    def backward(self, values: Sequence[Any], state: Array, cotangent: Any) -> list[Any]:
        """One gradient for each tensor. That of an entry x + iy is df/dx + i df/dy."""
        arrays = _plain(values)
        cotangent = np.asarray(cotangent, dtype=float)
        if not np.isfinite(cotangent).all():
            return [array * np.nan for array in arrays]
        problem = self._traced.build(arrays)
        x, z, _ = np.split(state, np.cumsum([len(problem.c), len(problem.conic().h)]))
        conic = self._layer.backward(problem, x, z, cotangent)
        return list(self._traced.distribute(arrays, problem.gradients(conic, z, self._traced.differentiated)))


def _plain(values: Sequence[Any]) -> list[Any]:
    return [value if sp.issparse(value) else np.asarray(value) for value in values]
