"""More circuits after a solve, under the options that the solve was given."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from qipm_pl.devices.runner import Runner
from qipm_pl.ipm.central_path import CentralPath
from qipm_pl.limits import Limits, checked_tol
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.methods import Method, linear_solver
from qipm_pl.result import Result, Status

FILTER_METHOD = "predictor-corrector"
POLISHING_DEGREE = 500  # allowed even if the solve needed less


@dataclass(frozen=True)
class FollowUp:
    options: Mapping[str, Any]

    @property
    def tol(self) -> float:
        return checked_tol(self.options.get("tol", 1e-6))

    def solver(self, after: Result | None = None) -> LinearSolver:
        """The filter circuits on the solve's device. What `after` spent counts against the limits."""
        return self._solver_on(self._runner(after))

    def polished(self, result: Result) -> Result:
        """The result for a conic form, with more digits in x and the duals if a cone is curved."""
        form = result.problem
        is_flat = not form.cone.curved_rows.any() or not form.c.any()
        if (
            is_flat
            or result.x is None
            or result.status is not Status.OPTIMAL
            or result.method != FILTER_METHOD
        ):
            return result
        # At a degenerate optimum the extra digits could cost any depth, and are not worth it.
        affordable = max(POLISHING_DEGREE, result.resources.max_degree)
        started = time.monotonic()
        runner = self._runner(
            result, max_degree=min(affordable, self.options.get("max_degree") or affordable)
        )
        x, z = CentralPath(form, 0.0).polish(result.x, result.duals, self._solver_on(runner), self.tol)
        return replace(
            result,
            objective=form.objective(x),
            x=x,
            slack=form.slack(x),
            duals=z,
            resources=runner.resources if runner else result.resources,
            seconds=result.seconds + time.monotonic() - started,
        )

    def _runner(self, after: Result | None, **overrides: Any) -> Runner | None:
        if self.options.get("classical"):
            return None
        given = {
            field.name: self.options[field.name] for field in fields(Limits) if field.name in self.options
        }
        limits = Limits(**(given | overrides), started=time.monotonic() - (after.seconds if after else 0))
        runner = Runner(self.options.get("device", "lightning.qubit"), self.options.get("seed"), limits)
        if after:
            runner.resources = after.resources
        return runner

    def _solver_on(self, runner: Runner | None) -> LinearSolver:
        encoding = Method.named(FILTER_METHOD, self.options.get("encoding")).encoding
        return linear_solver(runner, encoding, self.options.get("shots"))
