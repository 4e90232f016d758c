"""The Newton steps of each stage. Every accepted step ends within eta of the central path."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qipm_pl.core.arrays import Array, norm
from qipm_pl.core.limits import check_deadline
from qipm_pl.errors import Stalled
from qipm_pl.ipm.short_step import geometry
from qipm_pl.ipm.short_step.factored_system import Accuracy, DirectionSolver, FactoredSystem
from qipm_pl.ipm.short_step.options import Options
from qipm_pl.ipm.short_step.paper_form import PaperForm
from qipm_pl.ipm.short_step.point import Point, Stage

ATTEMPTS = 3
SHORTENINGS = 12
LONGEST_SEARCH = 100.0  # a search ends once every eigenvalue could have changed by the factor exp(this)
LEAST_PROGRESS = 0.01  # the share of its planned change of nu that a step must make, as in the paper

Figures = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Stepper:
    form: PaperForm
    solver: DirectionSolver
    options: Options
    tol: float

    def step(self, point: Point) -> tuple[Point, Figures]:
        try:
            if point.stage in (Stage.FEASIBILITY, Stage.OBJECTIVE, Stage.REPAIR):
                return self._shift_data(point)
            return self._follow_path(point, 1 if point.stage is Stage.CENTRING else -1)
        except np.linalg.LinAlgError:
            raise Stalled("the Newton matrix is singular in floating point") from None

    def _follow_path(self, point: Point, sign: int) -> tuple[Point, Figures]:
        """The paper's step. It is tried again, more finely, if its error turns out to be too large."""
        nu = geometry.mean_gap(point.slack, point.dual)
        target = nu * (1 + sign * self.options.chi / math.sqrt(self.form.order))
        # The paper's loop leaves its drift uncorrected. Centring corrects it, as the start must be feasible.
        primal_share = float(point.stage is Stage.CENTRING)
        for attempt in range(ATTEMPTS):
            moved, figures = self._newton(point, target, primal_share, 0.0, attempt)
            progress = (geometry.mean_gap(moved.slack, moved.dual) - nu) / (target - nu)
            reached = geometry.distance(moved.slack, moved.dual)
            if reached <= self.options.eta and progress >= LEAST_PROGRESS:
                return moved, figures
        fault = f"ended {reached:.2g} from the central path" if reached > self.options.eta else "did not move"
        kappa = figures.get("kappa_m2", figures.get("kappa", math.nan))
        raise Stalled(
            f"a Newton step {fault}, {ATTEMPTS} times over: its solution is too inexact, from the device, "
            f"from too few shots, or from rounding (the condition number is {kappa:.1e})"
        )

    def _shift_data(self, point: Point) -> tuple[Point, Figures]:
        """At a fixed nu, remove as much of the infeasibility as one step can."""
        nu, share = geometry.mean_gap(point.slack, point.dual), point.share
        wanted = math.sqrt(0.9 * self.options.eta)  # a step of size t ends about t^2 / 2 from the path
        if point.steps * wanted > LONGEST_SEARCH * math.sqrt(self.form.order):
            raise Stalled(f"the search for a feasible point has not arrived in {point.steps} steps")
        for attempt in range(SHORTENINGS):
            primal_share = 1.0 if point.stage is Stage.OBJECTIVE else share
            dual_share = 0.0 if point.stage is Stage.FEASIBILITY else share
            moved, figures = self._newton(point, nu, primal_share, dual_share, min(attempt, 1))
            size = math.hypot(
                norm(geometry.relative_eigenvalues(moved.last_slack_step, point.slack)),
                norm(geometry.relative_eigenvalues(moved.last_dual_step, point.dual)),
            )
            lengthening = wanted / max(size, wanted / 4)
            if geometry.distance(moved.slack, moved.dual) <= self.options.eta:
                return replace(moved, share=min(lengthening * share / max(1 - share, 1e-9), 1)), figures
            share *= min(lengthening, 0.5)
        raise Stalled(
            "no step towards a feasible point stays near the central path: its solution is too inexact"
        )

    def _newton(
        self, point: Point, nu: float, primal_share: float, dual_share: float, attempt: int
    ) -> tuple[Point, Figures]:
        """One step towards the path at `nu`, which also removes these shares of the two infeasibilities."""
        check_deadline()
        form, slack, dual = self.form, point.slack, point.dual
        shift = primal_share * (form.feasible_slack(slack) - slack)
        complementarity = nu * geometry.identity_like(slack) - geometry.product(slack + shift, dual)
        system = FactoredSystem(
            form.constraints, slack, dual, complementarity, dual_share * form.cost_residual(dual)
        )
        direction = self.solver.solve(system, self._accuracy(point, attempt))
        slack_step, dual_step = (self._symmetrised(half) for half in np.split(direction.vector, 2))
        moved = replace(
            point,
            slack=slack + shift + slack_step,
            dual=dual + dual_step,
            last_slack_step=shift + slack_step,
            last_dual_step=dual_step,
            steps=point.steps + 1,
        )
        return moved, {**direction.figures, "attempts": attempt + 1}

    def _symmetrised(self, flat: Array) -> Array:
        return self.form.within_blocks(geometry.symmetric_part(flat.reshape(self.form.offset.shape)))

    def _accuracy(self, point: Point, attempt: int) -> Accuracy:
        values, nu = geometry.eigenvalues(point.dual), geometry.mean_gap(point.slack, point.dual)
        dual_size = max(values.max(), 1 / values.min())  # the paper's |Y (+) Y^-1|
        if attempt:
            # The paper's bound on the error of dS takes nu = 1. It falls short when all of S is small.
            dual_size = max(dual_size, values.max() / nu) * 2**attempt
        first_gap = geometry.duality_gap(point.first_slack, point.first_dual)
        gamma = self.options.gamma_for(self.form.order, first_gap / self.tol)
        longest = math.hypot(geometry.spectral_norm(point.slack), values.max()) / 4
        last_norms = norm(point.last_slack_step), norm(point.last_dual_step)
        allowed_error = float(point.xi / (2 * gamma * dual_size))
        return Accuracy(allowed_error, longest, self.options.delta, last_norms if any(last_norms) else None)
