"""Where the method begins, and when one stage of finding the start hands over to the next."""

import math

import numpy as np

from qipm_pl.core.arrays import Array, norm, real_vector
from qipm_pl.core.limits import check_deadline
from qipm_pl.errors import InputError
from qipm_pl.ipm.short_step import geometry
from qipm_pl.ipm.short_step.paper_form import PaperForm
from qipm_pl.ipm.short_step.point import Point, Stage
from qipm_pl.problems.checks import Checker

START_ERROR = 1e-8  # the relative error by which a given start may miss the equalities
UNBOUNDED_GROWTH = (
    4.0  # once S has grown by this factor, the feasible set is taken to have no analytic centre
)


def first_point(form: PaperForm, xi: float) -> Point:
    identity = geometry.identity_like(form.offset)
    size = max(1.0, norm(form.across(form.offset)) / math.sqrt(form.order))
    return Point.opening(Stage.FEASIBILITY, size * identity, identity, xi)


def given_point(form: PaperForm, checker: Checker, start: object, xi: float, eta: float) -> Point:
    x = real_vector("start", start)
    if len(x) != len(checker.form.c):
        raise InputError(f"start has {len(x)} entries, but the problem has {len(checker.form.c)} variables")
    slack = form.slack_at(x)
    if checker.primal_error(x) > START_ERROR or not geometry.eigenvalues(slack).min() > 0:
        raise InputError(
            "start must meet the equalities and lie strictly inside every other constraint; "
            "leave it out to have one found"
        )
    return _from_interior(form, slack, xi, eta)


def advanced(form: PaperForm, point: Point, eta: float) -> Point:
    """The point, moved on to the latest stage whose conditions it meets."""
    if point.stage is Stage.PATH:
        return point
    slack, dual = form.feasible_slack(point.slack), form.feasible_dual(point.dual)
    if geometry.distance(slack, dual) <= eta:
        return Point.opening(Stage.PATH, slack, dual, point.xi)
    if point.stage is Stage.FEASIBILITY and geometry.relative_eigenvalues(slack, point.slack).min() > 0.5:
        return advanced(form, _from_interior(form, slack, point.xi, eta), eta)
    if point.stage is not Stage.CENTRING:
        return point
    # S is at the analytic centre when S^-1 lies in L^perp. The central path of every objective starts there.
    barrier_dual = form.across(point.dual)
    if geometry.distance(slack, barrier_dual) <= eta / 2:
        weight = norm(form.cost_matrix) / norm(barrier_dual) or 1.0
        while geometry.distance(slack, form.cost_matrix + weight * barrier_dual) > eta:
            check_deadline()
            weight *= 1.5
        return Point.opening(Stage.PATH, slack, form.cost_matrix + weight * barrier_dual, point.xi)
    if norm(point.slack) > UNBOUNDED_GROWTH * max(norm(point.first_slack), norm(form.across(form.offset))):
        weight = norm(form.cost_matrix) / norm(point.dual) or 1.0
        return Point.opening(Stage.OBJECTIVE, point.slack, weight * point.dual, point.xi)
    return point


def _from_interior(form: PaperForm, slack: Array, xi: float, eta: float) -> Point:
    """A strictly feasible S lies on the central path of the objective S^-1, and perhaps near the user's."""
    inverse = geometry.inverse(slack)
    slope = form.along(inverse)
    # Away from the analytic centre, the slope of the barrier says which nu could put S on the user's path.
    if norm(slope) > eta / 10 * norm(inverse):
        dual = form.feasible_dual(inverse * np.vdot(form.cost_matrix, slope) / norm(slope) ** 2)
        if geometry.distance(slack, dual) <= eta:
            return Point.opening(Stage.PATH, slack, dual, xi)
    nu = math.exp(np.log(geometry.eigenvalues(slack)).mean())
    return Point.opening(Stage.CENTRING, slack, nu * inverse, xi)
