"""Checks a point that comes back from a face, where the original's optimum need not be attained.

The nearer such a point is to the optimum, the larger the lift that puts it into the original's cones. The
lift changes neither the residuals nor the objective, but its rounding does.
"""

import numpy as np

from qipm_pl.core.arrays import Array
from qipm_pl.problems.checks import Checker, Errors

LIFTED_ERROR = 1e-4  # what the rounding of the largest lift can account for
RESOLUTION = 1e-8  # no lifted point is more accurate than this, so further steps cannot mend one

PRIMAL_NOTE = "; the optimum appears to be approached but not attained, so x is very large"
DUAL_NOTE = "; no point is strictly feasible, and the dual optimum appears to be approached but not attained"
LARGE_DUALS = ", so the duals are very large"
NO_DUALS = ", so no duals pass the check and none are reported"


def lifted_errors(checker: Checker, x: Array, z: Array, unlifted_z: Array) -> Errors:
    """The checker's errors, with the dual cone measured so that a large lift cannot hide a violation."""
    errors = checker.errors(x, z)
    if not np.isfinite(errors.dual):
        return errors
    return errors._replace(dual=max(errors.dual, checker.dual_cone_error(z, unlifted_z)))


def unlifted_errors(checker: Checker, x: Array, z: Array) -> tuple[float, float]:
    """The dual residual and the duality gap of a point without its lifts, on the original's data."""
    form = checker.form
    gap = abs(x @ form.dual_residual(x, z)) + abs(form.slack(x) @ z)
    return checker.residual_error(x, z), float(gap / checker.objective_size(x))
