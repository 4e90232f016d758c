"""The Newton system of the self-dual embedding, shaped for a solver whose cost is the condition number.

With the scaling W, K = W^-T G and lambda = W z, the unknowns are u, v and theta in

    dx = u + theta x,    W dz = v + theta W z,    dtau = theta tau.

The embedding is nearly singular along the iterate itself. Making that direction a coordinate lets a diagonal
scaling remove it. With the residuals r_x = G'z + c tau and r_z = W^-T (G x + s - h tau):

    [   0    K'        r_x        ] [u    ]
    [  -K    J    2 lambda - r_z  ] [v    ]        J is 1 on rows with a slack, 0 on equalities.
    [ -r_x'  r_z'  s.z + tau kappa] [theta]

A bound on one variable adds only to the diagonal of the first block, so its v is kept out of the system.
The other rows are written in the basis of `Scaling.aligned`.
"""

from dataclasses import dataclass

import numpy as np

from qipm_pl.arrays import Array, largest
from qipm_pl.cones import Zero
from qipm_pl.ipm.predictor_corrector.self_dual import Point
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.problems.conic import ConicForm


@dataclass(frozen=True, eq=False)
class Direction:
    """A step, its slack and dual parts in the scaled space, and the unknowns that gave it."""

    step: Point
    scaled_slack: Array
    scaled_dual: Array
    unknowns: Array
    longest: float


class NewtonSystem:
    """The system at one point.

    A solve is inexact. Wherever a slack or a bound's dual can take up the error, it does, so the step stays
    exact in feasibility and errs only in centrality, which the next step corrects.
    """

    def __init__(self, form: ConicForm, point: Point, solver: LinearSolver) -> None:
        self._form, self._point, self._solver = form, point, solver
        self.mu = point.mu(form)
        self.scaling = form.cone.scaling(point.s, point.z)
        self._has_slack = ~form.cone.rows_of(Zero)
        self._bounds = form.bound_rows
        self._dual_residual = form.G.T @ point.z + form.c * point.tau
        self._primal_residual = form.G @ point.x + point.s - form.h * point.tau
        self._scaled_residual = self.scaling.scale_slack(self._primal_residual)
        self._theta_column = 2 * self.scaling.point - self._scaled_residual
        K = self.scaling.aligned(self.scaling.scale_slack(form.G.T.toarray())).T
        self._bound_block = K[self._bounds]
        self._stiffness = np.einsum("ij,ij->j", self._bound_block, self._bound_block)

        # An error in feasibility is harmless while it is small beside mu or what is there already.
        root = self.mu**0.5
        self._column_units = np.sqrt(self._stiffness + ((self.mu + np.abs(self._dual_residual)) / root) ** 2)
        row_units = np.where(self._has_slack, 1.0, (self.mu + np.abs(self._primal_residual)) / root)
        theta_unit = root * (form.cone.degree + 1)
        self._units = np.concatenate([self._column_units, row_units[~self._bounds], [theta_unit]])
        sides = np.repeat([-1.0, 1.0, 0.0], [len(form.c), int(np.sum(~self._bounds)), 1])
        matrix = self._matrix(K[~self._bounds]) / self._units[:, None]
        # As tau vanishes, changing tau alone becomes a near-null direction too. It then takes the place of
        # the unknown in which it is largest.
        aligned_dual = np.where(self._has_slack, self.scaling.aligned(self.scaling.point), point.z)
        self._tau_alone = np.concatenate([-point.x, -aligned_dual[~self._bounds], [1.0]])
        self._replaced: int | None = None
        if point.kappa > point.tau and self._tau_alone[:-1].any():
            self._replaced = int(np.argmax(np.abs(self._tau_alone * np.linalg.norm(matrix, axis=0))[:-1]))
            matrix[:, self._replaced], sides[self._replaced] = matrix @ self._tau_alone, 0
        solver.load(matrix, sides)

    def direction(
        self, reduction: float, target: Array, tau_target: float, accuracy: float, guess: Direction | None
    ) -> Direction:
        """The step that cuts the residuals by the share `reduction`, with the linearised complementarity
        lambda o (W^-T ds + W dz) = `target` and tau dkappa + kappa dtau = `tau_target`.

        `accuracy` is the error allowed, relative to the distance from the cone's boundary.
        """
        form, point, scaling, bounds = self._form, self._point, self.scaling, self._bounds
        quotient = scaling.divide(target)
        of_rows = quotient + reduction * self._scaled_residual
        of_columns = -reduction * self._dual_residual - of_rows[bounds] @ self._bound_block
        of_theta = reduction * self.mu * (form.cone.degree + 1) + scaling.point @ quotient + tau_target
        of_theta -= self._scaled_residual[bounds] @ of_rows[bounds]
        rhs = np.concatenate([of_columns, scaling.aligned(of_rows)[~bounds], [of_theta]]) / self._units
        unknowns = self._solver.solve(
            rhs, lambda residual: self._error(residual) / accuracy, guess.unknowns if guess else None
        )

        u, v, theta = self._parts(unknowns)
        v[bounds] = of_rows[bounds] + self._bound_block @ u - theta * self._theta_column[bounds]
        missed = -(reduction + theta) * self._dual_residual - form.G.T @ scaling.unscale_dual(v)
        v[bounds] += self._bound_block @ (missed / self._column_units**2)
        ds = (theta * point.s - (reduction + theta) * self._primal_residual - form.G @ u) * self._has_slack
        step = Point(
            x=u + theta * point.x,
            s=ds,
            z=scaling.unscale_dual(v) + theta * point.z,
            tau=theta * point.tau,
            kappa=tau_target / point.tau - theta * point.kappa,
        )
        scaled_slack, scaled_dual = scaling.scale_slack(ds), v + theta * scaling.point
        rate = max(
            *map(scaling.boundary_rate, (scaled_slack, scaled_dual)), -theta, -step.kappa / point.kappa
        )
        return Direction(step, scaled_slack, scaled_dual, unknowns, 1 / max(rate, 1e-9))

    def _matrix(self, K: Array) -> Array:
        bounds, kept, n = self._bounds, ~self._bounds, K.shape[1]
        column, row = map(self.scaling.aligned, (self._theta_column, self._scaled_residual))
        matrix = np.zeros((len(self._units),) * 2)
        matrix[:n, n:-1], matrix[n:-1, :n] = K.T, -K
        corner = self.mu * (self._form.cone.degree + 1) - row[bounds] @ column[bounds]
        np.fill_diagonal(matrix, np.concatenate([self._stiffness, self._has_slack[kept], [corner]]))
        matrix[:-1, -1] = np.append(self._dual_residual - column[bounds] @ self._bound_block, column[kept])
        matrix[-1, :-1] = np.append(row[bounds] @ self._bound_block - self._dual_residual, row[kept])
        return matrix

    def _parts(self, unknowns: Array) -> tuple[Array, Array, float]:
        if self._replaced is not None:
            along = unknowns[self._replaced] * self._tau_alone
            unknowns = np.where(np.arange(len(unknowns)) == self._replaced, 0, unknowns) + along
        u, v = np.split(unknowns[:-1], [len(self._form.c)])
        return u, self._on_all_rows(v), float(unknowns[-1])

    def _on_all_rows(self, of_kept_rows: Array) -> Array:
        """The scaled vector with these aligned entries, and zeros on the bounds."""
        full = np.zeros(len(self._bounds))
        full[~self._bounds] = of_kept_rows
        return self.scaling.unaligned(full)

    def _error(self, residual: Array) -> float:
        """What a residual does to the step, relative to the distance from the boundary."""
        of_columns, of_rows = np.split(residual[:-1], [len(self._form.c)])
        in_cone = self._on_all_rows(of_rows)
        in_cone[self._bounds] = self._bound_block @ (of_columns / self._column_units)
        elsewhere = np.concatenate([of_columns, in_cone[~self._has_slack], residual[-1:]])
        rates = map(self.scaling.boundary_rate, (in_cone, -in_cone))
        return max(largest(elsewhere) / float(self.mu**0.5), *rates)
