"""The termination tests. Every verdict is checked on the user's own data."""

from dataclasses import dataclass

import numpy as np

from qipm_pl.core.arrays import Array, norm
from qipm_pl.core.iterates import Iterate, Verdict
from qipm_pl.core.records import Status
from qipm_pl.errors import Stalled
from qipm_pl.ipm.short_step import geometry
from qipm_pl.ipm.short_step.paper_form import PaperForm
from qipm_pl.ipm.short_step.point import Point, Stage
from qipm_pl.problems.checks import Checker


@dataclass(frozen=True, eq=False)
class TerminationCheck:
    form: PaperForm
    checker: Checker
    tol: float

    def without_steps(self) -> Iterate | None:
        """The final iterate, if presolve has left no path to follow. It may carry no verdict."""
        form, zero = self.form, np.zeros_like(self.form.offset)
        x, z = form.user_point(zero), form.user_duals(zero)
        verdict = self._infeasible([form.contradiction()])
        if not verdict and len(form.costs):
            return None
        if not verdict and form.order:
            values, vectors = np.linalg.eigh(np.diag(form.offset) if zero.ndim == 1 else form.offset)
            violated = np.outer(vectors[:, -1], vectors[:, -1]) * (values[-1] > 0)
            violated = np.diag(violated) if zero.ndim == 1 else violated
            verdict = self._infeasible([form.user_duals(violated, certificate=True)])
        errors = self.checker.errors(x, z)
        verdict = verdict or self._unbounded(x, [form.idle_ray()])
        if not verdict and max(errors) <= self.tol:
            verdict = Verdict(Status.OPTIMAL, "the constraints leave nothing to optimise", x, z)
        return Iterate(x, z, *errors, verdict=verdict)

    def iterate(self, point: Point, figures: dict[str, float], restarted: bool) -> Iterate:
        form, slack, dual = self.form, point.slack, point.dual
        x, z = form.user_point(slack), form.user_duals(dual)
        errors, drift = self.checker.errors(x, z), form.drift(slack, dual)
        verdict = self._certificate(point, x)
        if not verdict and max(errors) <= self.tol:
            reason = f"the errors are within tol={self.tol:g}, with a drift from feasibility of {drift:.1e}"
            if restarted:
                reason += f"; the paper's xi left more, so the path was followed again with xi={point.xi:.1e}"
            verdict = Verdict(Status.OPTIMAL, reason, x, z)
        details = {
            "stage": float(point.stage),
            "nu": geometry.mean_gap(slack, dual),
            "duality_gap": geometry.duality_gap(slack, dual),
            "distance": geometry.distance(slack, dual),
            "drift": drift,
            "xi": point.xi,
        }
        return Iterate(x, z, *errors, details | figures, point.as_state(), verdict)

    def only_drift_is_left(self, iterate: Iterate) -> bool:
        """Whether the gap is closed, so that more steps cannot bring the errors within the tolerance."""
        user, x, z = self.checker.form, iterate.x, iterate.z
        gap = iterate.details["duality_gap"] * self.form.units.objective
        if iterate.details["stage"] != Stage.PATH or gap > self.tol * max(1, abs(user.objective(x))):
            return False
        with_drift = abs(x @ (user.G.T @ z + user.c)) + user.cone.overlap(user.slack(x), z)
        return bool(max(iterate.primal_error, iterate.dual_error) > self.tol or gap < with_drift / 4)

    def _certificate(self, point: Point, x: Array) -> Verdict | None:
        """If no feasible start exists, the search for one diverges along a certificate."""
        form = self.form
        if point.stage is Stage.FEASIBILITY:
            growing = [form.across(point.dual), form.across(point.last_dual_step)]
            return self._infeasible([form.user_duals(dual, certificate=True) for dual in growing])
        rays = [form.idle_ray()]
        if point.stage is Stage.OBJECTIVE:
            rays += [form.user_ray(point.slack), form.user_ray(point.last_slack_step)]
        return self._unbounded(x, rays)

    def _infeasible(self, candidates: list[Array]) -> Verdict | None:
        for z in candidates:
            if z.any() and (proof := self.checker.infeasibility(z)):
                reason = "a combination of the constraints is a contradiction"
                return Verdict(Status.INFEASIBLE, reason, z=proof.vector, certificate_error=proof.error)
        return None

    def _unbounded(self, x: Array, candidates: list[Array]) -> Verdict | None:
        for ray in candidates:
            proof = self.checker.improving_ray(ray) if ray.any() else None
            if proof and self.checker.primal_error(x) <= self.tol:
                reason = "the objective improves without end along a feasible ray"
                return Verdict(Status.UNBOUNDED, reason, x, ray=proof.vector, certificate_error=proof.error)
        return None


def divergence(point: Point) -> float:
    """By what factor S or Y has grown in the search for a start. Without an interior it has no bound."""
    if point.stage not in (Stage.FEASIBILITY, Stage.OBJECTIVE):
        return 1.0
    return max(norm(point.slack) / norm(point.first_slack), norm(point.dual) / norm(point.first_dual))


def no_interior(point: Point) -> Stalled:
    lacking = (
        "no strictly feasible point was found"
        if point.stage is Stage.FEASIBILITY
        else "its dual has no strictly feasible point, as when the optimal set is unbounded"
    )
    return Stalled(
        f"the problem has no interior, or too thin a one: {lacking}. short-step needs one; "
        "method='predictor-corrector' does not"
    )
